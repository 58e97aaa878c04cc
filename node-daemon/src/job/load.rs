//! Making a node from its `Load` message.

use std::net::IpAddr;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use occrun_coordination::link::{Limits, LinkKey, RunAhead, Settings};
use occrun_proto::bytecode::{DecodeError, Image};
use occrun_proto::job::{Load, Loaded, NodeId};
use occrun_vm::Machine;

use super::bell::Bell;
use super::embedder::{Node, Protocols, State};
use super::flush_policy::FlushPolicy;
use super::network::Network;
use super::{Command, Report};
use crate::credentials::Key;
use crate::mesh::{Mesh, Socket};
use crate::observe::Observer;

const DEFAULT_PARTITION_LIMIT: Duration = Duration::from_secs(10);

/// Far more workers than any machine has cores.
const MAX_THREADS: u32 = 4096;

/// Why a job cannot be loaded.
#[derive(Debug, thiserror::Error)]
pub(super) enum LoadError {
    #[error("its image was refused: {0}")]
    Decode(#[from] DecodeError),
    #[error("its image was refused: {0}")]
    Compile(#[from] occrun_vm::LoadError),
    #[error("it cannot be node {0} of {1}: a job has from 1 to {max} nodes", max = LinkKey::MAX_NODES)]
    Numbering(u32, u32),
    #[error("it cannot run {0} threads: the most is {MAX_THREADS}")]
    Threads(u32),
    #[error("it was given no key for its links")]
    Key,
    #[error("`{0}` is not an IP address to bind")]
    Address(String),
    #[error("{0}-{1} is not a range of ports")]
    Ports(u32, u32),
    #[error("it cannot bind {0} for its links: {1}")]
    Bind(String, std::io::Error),
    #[error("the system refused it a descriptor: {0}")]
    System(#[from] std::io::Error),
}

pub(super) fn load(
    load: &Load,
    observer: &Observer,
    commands: &mpsc::Sender<Command>,
    report: &Arc<Report>,
) -> Result<(Arc<Node>, Machine, Loaded), LoadError> {
    if load.node >= load.nodes || load.nodes > LinkKey::MAX_NODES {
        return Err(LoadError::Numbering(load.node, load.nodes));
    }
    let threads = match load.threads {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        threads @ ..=MAX_THREADS => threads as usize,
        threads => return Err(LoadError::Threads(threads)),
    };
    let image = Image::decode(&load.image)?;
    let mut loaded = Loaded {
        threads: threads as u32,
        ..Loaded::default()
    };
    let network = (load.nodes > 1)
        .then(|| network(load, &mut loaded))
        .transpose()?;
    let run_ahead = match (image.usage_checked, load.no_run_ahead) {
        (false, _) => RunAhead::Never,
        (true, true) => RunAhead::WithinMessage,
        (true, false) => RunAhead::Always,
    };
    let (node, nodes, limits) = (NodeId(load.node), load.nodes, Limits::default());
    let settings = Settings {
        node,
        nodes,
        run_ahead,
        limits,
    };
    let ledger = observer.ledger.clone().map(|ledger| ledger as _);
    let state = State {
        protocols: Protocols::new(settings, image.error_mode, ledger),
        flush_policy: FlushPolicy::new(Instant::now()),
    };
    let node = Arc::new(Node {
        state: Mutex::new(state),
        network,
        bell: Bell::new()?,
        report: report.clone(),
        stirred: AtomicBool::new(false),
        commands: commands.clone(),
        pending: AtomicBool::new(false),
    });
    // SAFETY: whoever made this job promised as much of its image, in `Job::spawn`.
    let machine = unsafe { Machine::load(image, observer.options(threads), node.clone()) }?;
    Ok((node, machine, loaded))
}

fn network(load: &Load, loaded: &mut Loaded) -> Result<Network, LoadError> {
    let key = load
        .key
        .as_ref()
        .and_then(|key| Key::from_secret(&key.secret));
    let key = key.ok_or(LoadError::Key)?;
    let socket = bind(load)?;
    loaded.port = socket.port().into();
    loaded.addresses = socket.addresses().iter().map(IpAddr::to_string).collect();
    let limit = match load.partition_limit_ms {
        0 => DEFAULT_PARTITION_LIMIT,
        milliseconds => Duration::from_millis(milliseconds.into()),
    };
    let mesh = Mesh::new(NodeId(load.node), load.nodes, socket, &key, limit);
    Ok(Network::new(mesh)?)
}

fn bind(load: &Load) -> Result<Socket, LoadError> {
    let ip = Some(&load.bind)
        .filter(|text| !text.is_empty())
        .map(|text| text.parse())
        .transpose();
    let ip = ip.map_err(|_| LoadError::Address(load.bind.clone()))?;
    let (Ok(first), Ok(last)) = (
        u16::try_from(load.first_port),
        u16::try_from(load.last_port),
    ) else {
        return Err(LoadError::Ports(load.first_port, load.last_port));
    };
    Socket::bind(ip, first..=last).map_err(|error| {
        let range = if last == 0 {
            String::new()
        } else {
            format!(" from {first} to {last}")
        };
        let address = ip.map_or(String::new(), |ip| format!(" on {ip}"));
        LoadError::Bind(format!("a UDP port{range}{address}"), error)
    })
}
