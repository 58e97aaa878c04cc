//! Nodes that are started over the system's ssh.
//!
//! The remote command is always just `exec sh`, so no login shell ever parses anything of ours.
//! A script, perhaps the binary, and then the whole session follow on its standard input. The
//! launcher therefore needs no route to the host but ssh's own, jump hosts included.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncWriteExt, BufReader};
use tokio::time::timeout;

use super::helper::{Helper, next_marked};
use super::session::{Carrier, Greeted, Reader, Writer, greet};
use super::{Launch, START_TIMEOUT};
use crate::cluster::Member;
use crate::event::Event;

const BOOTSTRAP: &str = include_str!("bootstrap.sh");
const UPLOAD_PIECE: usize = 256 << 10;

/// The node binary, ready to upload.
pub(super) struct Binary {
    bytes: Vec<u8>,
    hash: String,
    /// What `uname -sm` prints where it can run.
    platform: String,
}

pub(super) async fn start(
    launch: &Launch,
    member: &Member,
    destination: &str,
) -> Result<Greeted, String> {
    let mut command = launch.cluster.ssh_command.command();
    command.args(["-T", "--", destination, "exec sh"]);
    // ssh stays in the terminal's foreground, where it can ask for a password. So it must ignore
    // the terminal's signals, which are for the launcher to act on.
    #[expect(
        unsafe_code,
        reason = "a child's signals can be set only between fork and exec"
    )]
    // SAFETY: `signal` is async-signal-safe, and the closure touches nothing else.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGINT, libc::SIG_IGN);
            libc::signal(libc::SIGQUIT, libc::SIG_IGN);
            Ok(())
        });
    }
    let (mut ssh, mut output, mut input) = Helper::spawn(command)?;
    let limit = launch.start_timeout(START_TIMEOUT);
    let reached = match bootstrap(launch, &member.name, &mut output, &mut input, limit).await {
        Ok(reached) => reached,
        Err(why) => {
            let why = match why {
                Some(why) => why,
                None => ssh.explain_exit().await,
            };
            return Err(format!("cannot start occrun on {destination}: {why}"));
        }
    };
    let hello = launch.hello(member);
    let greeting = greet(Box::new(output), input, Carrier::Ssh(ssh), hello, limit).await;
    let mut greeted = greeting
        .map_err(|refused| format!("cannot start occrun on {destination}: {}", refused.reason))?;
    // An unknown address is as little use to other machines as a loopback one.
    greeted.reached = reached.or(Some(std::net::Ipv4Addr::LOCALHOST.into()));
    Ok(greeted)
}

/// Runs the script up to the start of occrun, and gives the host's address as sshd saw it.
/// An error of `None` means that ssh has ended, and will say why.
async fn bootstrap(
    launch: &Launch,
    name: &str,
    output: &mut BufReader<Reader>,
    input: &mut Writer,
    limit: Duration,
) -> Result<Option<IpAddr>, Option<String>> {
    let read = || Binary::read(launch.cluster.binary());
    let binary = launch.upload.get_or_init(read).await.as_ref();
    let binary = binary.map_err(String::clone)?;
    let stalled = |_| format!("ssh made no progress for {limit:.0?}");
    input
        .write_all(binary.script().as_bytes())
        .await
        .map_err(|_| None)?;
    loop {
        let line = timeout(limit, next_marked(output))
            .await
            .map_err(stalled)?
            .ok_or(None)?;
        match line.split_once(' ').unwrap_or((&line, "")) {
            ("ready", connection) => {
                return Ok(connection.split(' ').nth(2).and_then(|ip| ip.parse().ok()));
            }
            ("platform", theirs) => {
                return Err(Some(format!(
                    "it is {theirs}, and this occrun is built for {}; run a build for that \
                     platform there as `occrun daemon`, and give the node an `address`",
                    binary.platform
                )));
            }
            ("upload", _) => {
                let size = binary.bytes.len();
                let report = |sent| {
                    launch.listener.tell(Event::Uploading {
                        node: name,
                        sent,
                        size,
                    })
                };
                report(0);
                for (index, piece) in binary.bytes.chunks(UPLOAD_PIECE).enumerate() {
                    let written = timeout(limit, input.write_all(piece)).await;
                    written.map_err(stalled)?.map_err(|_| None)?;
                    report(index * UPLOAD_PIECE + piece.len());
                }
            }
            _ => {}
        }
    }
}

impl Binary {
    async fn read(path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path);
        let bytes = bytes.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let digest = ring::digest::digest(&ring::digest::SHA256, &bytes);
        let system = match std::env::consts::OS {
            "linux" => "Linux",
            "macos" => "Darwin",
            other => other,
        };
        let machine = match (system, std::env::consts::ARCH) {
            ("Darwin", "aarch64") => "arm64",
            (_, machine) => machine,
        };
        Ok(Self {
            hash: digest
                .as_ref()
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect(),
            platform: format!("{system} {machine}"),
            bytes,
        })
    }

    /// One compound command, so that the shell reads all of it before it runs any.
    fn script(&self) -> String {
        let Self { hash, platform, .. } = self;
        let bytes = self.bytes.len();
        format!("{{\nplatform='{platform}' hash={hash} bytes={bytes}\n{BOOTSTRAP}}}\n")
    }
}
