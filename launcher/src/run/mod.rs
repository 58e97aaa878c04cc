//! Running a program: start the nodes, compile for them, drive the job, and say how it ended.

mod console;
mod driver;
mod host;
mod outcome;
pub(crate) mod signals;
pub(crate) mod terminal;

use std::io;
use std::path::Path;
use std::sync::Arc;

use occrun_node_daemon::coordinator::{JobPlan, NodePlan};
use occrun_node_daemon::credentials::Key;
use occrun_proto::bytecode::Program;
use occrun_proto::job::{FromJob, JobKey, Load, NodeId, Stream};
use tracing::info;

use crate::cli;
use crate::config::Config;
use crate::exit::Error;
use crate::host::Grants;
use crate::nodes::{Launch, Node, Purpose, link_addresses};
use crate::observe::Observer;
use crate::plan::Plan;
use crate::program::ProgramFile;
use driver::Driver;
use outcome::Reporter;
use signals::Interruptions;

const NOT_RUNNING: &str = "occrun: the program is not running yet, or has ended\n";

/// Something that the driver must act on.
enum Event {
    /// A node's message, or why it is lost.
    Node(NodeId, Result<Box<FromJob>, String>),
    /// The console has written this much of a stream, or a remark of our own.
    Written(io::Result<Option<(Stream, usize)>>),
    /// Bytes from standard input. None at all means that it has ended.
    Typed(Vec<u8>),
    /// The host server has dealt with some requests.
    Served(host::Served),
}

pub(crate) async fn run(flags: cli::Run) -> Result<(), Error> {
    let mut config = Config::load(&flags.target.cluster)?;
    config.run_ahead &= !flags.no_run_ahead;
    let file = ProgramFile::read(&flags.target.source)?;
    let grants = Grants::new(&flags.host, Path::new("."), flags.target.source.path())?;
    let timeout = flags.timeout.or(config.timeout).map(|limit| limit.0);
    let mut interruptions = Interruptions::new(timeout)?;
    let observer = Observer::new(&flags.observe, flags.target.source.path())?;
    let launch = Launch::new(config, Purpose::Job)?;
    let result = async {
        let (mut nodes, program, plan) = interruptions
            .unless_cancelled(prepare(&launch, file, &observer))
            .await?;
        observer.watch(&program, &plan, &launch.config, &mut nodes);
        let job = job_plan(&launch.config, &nodes, &program, plan);
        let names = nodes.iter().map(|node| node.shape.name.clone()).collect();
        let reporter = Reporter::new(&program, names, flags.target.source.format());
        let sessions = nodes.into_iter().map(|node| node.session).collect();
        let driver = Driver::new(
            job,
            sessions,
            reporter,
            launch.config.partition_limit.0,
            grants,
        );
        driver.run(&mut interruptions).await
    }
    .await;
    launch.close().await;
    observer.finish(result)
}

/// The nodes come first, because a program may size itself by their number and threads.
async fn prepare(
    launch: &Arc<Launch>,
    file: ProgramFile,
    observer: &Observer,
) -> Result<(Vec<Node>, Program, Plan), Error> {
    let connecting = observer.phase("connect");
    let nodes = launch.start().await?;
    drop(connecting);
    let _compiling = observer.phase("compile");
    let shapes: Vec<_> = nodes.iter().map(|node| node.shape.clone()).collect();
    // On another thread, so that heartbeats and signals are served meanwhile.
    let compiling = tokio::task::spawn_blocking(move || {
        let program = file.program(&shapes)?;
        let plan = Plan::new(&program, &shapes);
        Ok((program, plan))
    });
    let compiled = compiling.await;
    let (program, plan) = compiled.unwrap_or_else(|e| std::panic::resume_unwind(e.into_panic()))?;
    info!(processors = plan.mapping.len(), "compiled the program");
    Ok((nodes, program, plan))
}

fn job_plan(config: &Config, nodes: &[Node], program: &Program, plan: Plan) -> JobPlan {
    let key = (nodes.len() > 1).then(|| JobKey {
        secret: Key::generate().secret().to_vec(),
    });
    let parts = nodes.iter().zip(plan.images).zip(link_addresses(nodes));
    let nodes = parts.map(|((node, image), addresses)| NodePlan {
        load: Load {
            image,
            threads: node.shape.threads,
            no_run_ahead: !config.run_ahead,
            key: key.clone(),
            bind: addresses.bind.map(|ip| ip.to_string()).unwrap_or_default(),
            partition_limit_ms: config.partition_limit.0.as_millis() as u32,
            ..Load::default()
        },
        addresses: addresses.likeliest,
    });
    JobPlan {
        nodes: nodes.collect(),
        mapping: plan.mapping,
        network: program.network.clone(),
    }
}
