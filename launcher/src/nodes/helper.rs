//! A command that starts nodes for us, ssh or srun, and what it says when it fails.

use std::collections::VecDeque;
use std::process::Stdio;
use std::time::Duration;

use occrun_node_daemon::job_process::describe_exit;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::{Child, ChildStderr, Command};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tracing::info;

use super::session::{EXITING, Reader, Writer, pipes};

/// What marks our own lines among whatever login scripts and prologues print.
pub(crate) const MARK: &str = "@occrun ";

const KEPT_LINES: usize = 8;
const MAX_LINE: u64 = 4096;

pub(super) struct Helper {
    name: String,
    child: Child,
    stderr_tail: Option<JoinHandle<VecDeque<String>>>,
}

impl Helper {
    /// Starts the command, and gives its output and input.
    pub(super) fn spawn(mut command: Command) -> Result<(Self, BufReader<Reader>, Writer), String> {
        let name = command
            .as_std()
            .get_program()
            .to_string_lossy()
            .into_owned();
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let spawned = command.kill_on_drop(true).spawn();
        let mut child = spawned.map_err(|error| format!("cannot run `{name}`: {error}"))?;
        let (output, input) = pipes(&mut child);
        let stderr_tail = child
            .stderr
            .take()
            .map(|errors| tokio::spawn(keep_last(errors)));
        Ok((
            Self {
                name,
                child,
                stderr_tail,
            },
            BufReader::new(output),
            input,
        ))
    }

    /// Says how the command ended, once its output has.
    pub(super) async fn explain_exit(&mut self) -> String {
        let mut text = match timeout(EXITING, self.child.wait()).await {
            Ok(Ok(status)) => format!("`{}` {}", self.name, describe_exit(status)),
            _ => format!("`{}` closed its output", self.name),
        };
        if let Some(stderr_tail) = self.stderr_tail.take()
            && let Ok(Ok(lines)) = timeout(EXITING, stderr_tail).await
        {
            lines.iter().for_each(|line| text += &format!("\n  {line}"));
        }
        text
    }

    /// Waits for the command, whose input must have been closed, and kills it if it stays.
    pub(super) async fn close(mut self, grace: Duration) {
        if timeout(grace, self.child.wait()).await.is_err() {
            let _ = self.child.kill().await;
        }
    }
}

/// What follows the next [`MARK`] on its line, or `None` at the end of the output.
pub(super) async fn next_marked(output: &mut (impl AsyncBufRead + Unpin)) -> Option<String> {
    loop {
        if let Some((_, rest)) = next_line(output).await?.split_once(MARK) {
            return Some(rest.into());
        }
    }
}

async fn keep_last(errors: ChildStderr) -> VecDeque<String> {
    let (mut errors, mut lines) = (BufReader::new(errors), VecDeque::new());
    while let Some(line) = next_line(&mut errors).await {
        info!("{line}");
        lines.extend(Some(line).filter(|line| !line.is_empty()));
        if lines.len() > KEPT_LINES {
            lines.pop_front();
        }
    }
    lines
}

async fn next_line(stream: &mut (impl AsyncBufRead + Unpin)) -> Option<String> {
    let mut line = Vec::new();
    stream
        .take(MAX_LINE)
        .read_until(b'\n', &mut line)
        .await
        .ok()?;
    (!line.is_empty()).then(|| String::from_utf8_lossy(&line).trim_end().into())
}
