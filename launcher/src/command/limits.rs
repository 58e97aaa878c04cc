//! The system's limits on this process: raising what can be raised, and naming one that is met.

use std::fmt::Write;
use std::sync::OnceLock;

use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Each limit, the shell's name for it and that name's unit, and the errors that it can cause.
const LIMITS: [(Resource, &str, u64, &[Errno]); 4] = [
    (
        Resource::Nofile,
        "open files (ulimit -n)",
        1,
        &[Errno::MFILE],
    ),
    (
        Resource::As,
        "KiB of address space (ulimit -v)",
        1024,
        &[Errno::NOMEM, Errno::AGAIN],
    ),
    (
        Resource::Data,
        "KiB of data (ulimit -d)",
        1024,
        &[Errno::NOMEM, Errno::AGAIN],
    ),
    (
        Resource::Nproc,
        "processes and threads (ulimit -u)",
        1,
        &[Errno::AGAIN],
    ),
];

/// A job needs a few descriptors for each of its nodes, and the usual soft limit is low only for
/// the sake of `select`, which occrun does not use.
pub(super) fn raise() {
    /// Some systems refuse an unlimited number.
    const ENOUGH: u64 = 1 << 16;
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.unwrap_or(ENOUGH).min(ENOUGH);
    if limit.current.is_some_and(|current| current < wanted) {
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(wanted),
                ..limit
            },
        );
    }
}

/// Names the limits that can have caused the system's error in a message, if there are any.
pub(super) fn behind(message: &str) -> Option<String> {
    let mut notes = String::new();
    for (resource, name, unit, errors) in LIMITS {
        // The two ways in which an `io::Error` is formatted.
        let is_mentioned = |error: &Errno| {
            let code = error.raw_os_error();
            [format!("(os error {code})"), format!("Os {{ code: {code},")]
                .iter()
                .any(|text| message.contains(text))
        };
        if let Some(limit) = getrlimit(resource)
            .current
            .filter(|_| errors.iter().any(is_mentioned))
        {
            let _ = writeln!(
                notes,
                "note: this process is limited to {} {name}",
                limit / unit
            );
        }
    }
    Some(notes).filter(|notes| !notes.is_empty())
}

/// The standard library and tokio panic when they are refused a thread or a descriptor. That is no
/// fault in occrun, so it becomes an ordinary error that ends the process with `status`.
pub(super) fn report_instead_of_panicking(status: i32) {
    let default = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let message = panic.payload_as_str().unwrap_or_default();
        let Some(notes) = behind(message) else {
            return default(panic);
        };
        let text = format!("error: the system refused a thread, a descriptor or memory\n{notes}");
        let _ = rustix::io::write(rustix::stdio::stderr(), text.as_bytes());
        std::process::exit(status);
    }));
}

/// Under a limit on memory, wastes none of it, and names the limit if an allocation fails.
#[expect(
    unsafe_code,
    reason = "the standard library can neither tune malloc nor catch an abort"
)]
pub(super) fn fit_in_memory(status: i32) {
    static REPORT: OnceLock<(String, i32)> = OnceLock::new();
    extern "C" fn report(_signal: libc::c_int) {
        if let Some((notes, status)) = REPORT.get() {
            let _ = rustix::io::write(rustix::stdio::stderr(), notes.as_bytes());
            // SAFETY: a signal handler may call it.
            unsafe { libc::_exit(*status) };
        }
    }
    let Some(notes) = behind(&std::io::Error::from(Errno::NOMEM).to_string()) else {
        return;
    };
    let _ = REPORT.set((notes, status));
    // SAFETY: there is no other thread yet, and the handler only reads, writes and exits.
    unsafe {
        // Otherwise each thread reserves 64 MiB for a heap of its own.
        #[cfg(target_env = "gnu")]
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::signal(libc::SIGABRT, report as *const () as libc::sighandler_t);
    }
}
