//! Giving the program each key as it is typed, and putting the terminal back afterwards.
//!
//! Nothing runs in a process that SIGKILL ends. So a guard process waits for the launcher to go,
//! and restores the terminal if the launcher has not.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use occrun_node_daemon::job_process::this_binary;

use rustix::stdio::{stdin, stdout};
use rustix::termios::{
    LocalModes, OptionalActions::Now, SpecialCodeIndex as Code, Termios, tcgetattr, tcsetattr,
};

use super::exit::Failure;

/// A terminal that neither waits for a line nor echoes, until this is dropped.
pub(super) struct Terminal {
    original: Termios,
    guard: Option<Child>,
}

impl Terminal {
    pub(super) fn unbuffer() -> Option<Self> {
        let original = tcgetattr(stdin()).ok()?;
        let guard = spawn_guard(&original).ok();
        let terminal = Self { original, guard };
        tcsetattr(stdin(), Now, &unbuffered(&terminal.original)).ok()?;
        Some(terminal)
    }

    /// Gives the shell its terminal back for the time that `suspend` takes.
    pub(super) fn lend(&self, suspend: impl FnOnce()) {
        let _ = tcsetattr(stdin(), Now, &self.original);
        suspend();
        let _ = tcsetattr(stdin(), Now, &unbuffered(&self.original));
    }

    /// The key that ends the input, usually Ctrl-D.
    pub(super) fn end_key(&self) -> u8 {
        self.original.special_codes[Code::VEOF]
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = tcsetattr(stdin(), Now, &self.original);
        if let Some(guard) = &mut self.guard {
            let _ = guard.kill().and_then(|()| guard.wait());
        }
    }
}

fn unbuffered(original: &Termios) -> Termios {
    let mut settings = original.clone();
    settings.local_modes -= LocalModes::ICANON | LocalModes::ECHO;
    settings.special_codes[Code::VMIN] = 1;
    settings.special_codes[Code::VTIME] = 0;
    settings
}

/// The settings that [`unbuffered`] changes, and then the input modes. A change in those shows that
/// a shell's line editor has set the terminal since.
fn modes(settings: &Termios) -> [u64; 4] {
    [
        settings.local_modes.bits().into(),
        settings.special_codes[Code::VMIN].into(),
        settings.special_codes[Code::VTIME].into(),
        settings.input_modes.bits().into(),
    ]
}

fn spawn_guard(original: &Termios) -> std::io::Result<Child> {
    this_binary()?
        .arg("terminal-guard")
        .args(modes(original).map(|mode| mode.to_string()))
        .stdin(Stdio::piped())
        .stdout(stdin().try_clone_to_owned()?)
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()
}

/// `occrun terminal-guard`: its input is a pipe from the launcher and its output is the terminal.
pub(super) fn guard(original_modes: &[u64]) -> Result<(), Failure> {
    // SAFETY: ignoring a signal installs no code. Otherwise a background process that sets a
    // terminal is stopped.
    #[expect(unsafe_code, reason = "the standard library cannot ignore a signal")]
    unsafe {
        libc::signal(libc::SIGTTOU, libc::SIG_IGN)
    };
    let _ = std::io::stdin().read_to_end(&mut Vec::new());
    if let (&[local, min, time, _], Ok(current)) = (original_modes, tcgetattr(stdout())) {
        let mut original = current.clone();
        original.local_modes = LocalModes::from_bits_retain(local as _);
        original.special_codes[Code::VMIN] = min as u8;
        original.special_codes[Code::VTIME] = time as u8;
        // If a shell has already set the terminal its own way, that must stand.
        if modes(&original) == original_modes && modes(&unbuffered(&original)) == modes(&current) {
            let _ = tcsetattr(stdout(), Now, &original);
        }
    }
    Ok(())
}
