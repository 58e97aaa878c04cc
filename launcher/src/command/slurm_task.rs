//! `occrun slurm-task`: what srun starts on each machine of an allocation.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::Path;

use occrun_node_daemon::credentials::Key;
use occrun_node_daemon::daemon::{Daemon, Limits, Settings};
use tokio::io::{AsyncBufReadExt, BufReader};

use super::exit::{Failure, print};
use crate::cluster::values::PortRange;
use crate::nodes::{MARK, source_towards};

/// Serves as a daemon for one job, with the key from standard input, until that input closes.
pub(super) async fn serve(ports: Option<PortRange>) -> Result<(), Failure> {
    let mut input = BufReader::new(tokio::io::stdin()).lines();
    let line = input.next_line().await.ok().flatten().unwrap_or_default();
    let key = Key::parse(&line, Path::new("standard input")).map_err(Failure::usage)?;
    let variable = |name| std::env::var(name).unwrap_or_default();
    let (index, name) = (variable("SLURM_NODEID"), variable("SLURMD_NODENAME"));
    let Some(daemon) = listen(&key, ports) else {
        return print(format!("\n{MARK}no UDP port is free on {name}\n"));
    };
    let port = daemon.address().port();
    let launcher = variable("SLURM_LAUNCH_NODE_IPADDR").parse::<IpAddr>().ok();
    let own = launcher
        .and_then(source_towards)
        .map(|ip| SocketAddr::new(ip, port));
    let own = own.map(|address| format!("{address} ")).unwrap_or_default();
    print(format!("\n{MARK}task {index} {name} {own}{name}:{port}\n"))?;
    while let Ok(Some(_)) = input.next_line().await {}
    daemon.shut_down().await;
    Ok(())
}

fn listen(key: &Key, ports: Option<PortRange>) -> Option<Daemon> {
    ports.map_or(0..=0, |ports| ports.0).find_map(|port| {
        let settings = Settings {
            key: key.clone(),
            listen: (Ipv6Addr::UNSPECIFIED, port).into(),
            http: None,
            advertised: Vec::new(),
            ports: None,
            limits: Limits {
                jobs: 1,
                default_threads: 1,
                threads: None,
                memory: None,
            },
        };
        Daemon::start(settings).ok()
    })
}
