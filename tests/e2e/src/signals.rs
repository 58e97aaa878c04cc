//! A child inherits its parent's ignored and blocked signals. `nohup` ignores SIGHUP, and a shell
//! ignores SIGINT and SIGQUIT in a background job, so tests that send those must not pass that on.

use std::io;
use std::mem::MaybeUninit;

/// A function that unblocks every signal and gives each its default action. It makes only
/// async-signal-safe calls.
pub(crate) fn reset() -> impl FnMut() -> io::Result<()> {
    let last = libc::SIGRTMAX();
    move || {
        let mut none = MaybeUninit::uninit();
        // SAFETY: no handler is installed, and `sigemptyset` fills the set before it is read.
        let status = unsafe {
            for signal in 1..=last {
                // It fails just for those whose action cannot be set, such as SIGKILL.
                libc::signal(signal, libc::SIG_DFL);
            }
            libc::sigemptyset(none.as_mut_ptr());
            libc::sigprocmask(libc::SIG_SETMASK, none.as_ptr(), std::ptr::null_mut())
        };
        match status {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
