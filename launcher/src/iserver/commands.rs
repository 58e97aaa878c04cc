//! The commands that `so.system` runs, none of which outlives its job.
//!
//! Nothing runs in a process that SIGKILL ends. So a guard process waits for a pipe from the
//! launcher to close, and then kills the commands.

use std::ffi::OsStr;
use std::io::{self, IsTerminal, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use crate::console::lock;

const SHELL: &str = "/bin/sh";

/// Its input has the id of each command as it starts, and an empty line as it ends. It kills the
/// one that is running with its descendants, and then its own process group.
const GUARD: &str = r#"
end() {
  kill -STOP "$1"
  for child in $(cat /proc/"$1"/task/*/children); do end "$child"; done
  kill -KILL "$1"
}
while read -r line; do running=$line; done
[ -z "$running" ] || end "$running"
kill -KILL 0
"#;

/// A clone shares the commands.
#[derive(Clone, Default)]
pub(crate) struct Commands(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    guard: Option<Child>,
    has_ended: bool,
}

impl Commands {
    pub(super) fn run(&self, command: &OsStr, folder: &Path) -> io::Result<ExitStatus> {
        let mut shell = Command::new(SHELL);
        shell.current_dir(folder).arg("-c").arg(command);
        let mut child = {
            let mut state = lock(&self.0);
            let group = state.guard()?.id();
            // Only the launcher's own group may read its terminal.
            if !io::stdin().is_terminal() {
                shell.process_group(group as i32);
            }
            let child = shell.spawn()?;
            state.tell(&child.id().to_string());
            child
        };
        let status = child.wait();
        lock(&self.0).tell("");
        status
    }

    /// Kills whatever is still running, and lets no more start.
    pub(crate) fn end(&self) {
        let mut state = lock(&self.0);
        state.has_ended = true;
        if let Some(mut guard) = state.guard.take() {
            // This closes its input first.
            let _ = guard.wait();
        }
    }
}

impl State {
    fn guard(&mut self) -> io::Result<&Child> {
        if self.has_ended {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let guard = match self.guard.take() {
            Some(guard) => guard,
            None => Command::new(SHELL)
                .args(["-c", GUARD])
                .process_group(0)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()?,
        };
        Ok(self.guard.insert(guard))
    }

    fn tell(&mut self, line: &str) {
        if let Some(input) = self.guard.as_mut().and_then(|guard| guard.stdin.as_mut()) {
            let _ = input.write_all(format!("{line}\n").as_bytes());
        }
    }
}
