//! The status line is on a terminal only, and never among the program's output.

use std::fs::File;
use std::os::fd::{FromRawFd, OwnedFd};
use std::ptr::{null, null_mut};

use occrun_e2e::{Capture, Folder, Running, eventually};
use rustix::process::Signal;

use super::{ENDLESS, observed};

const STATUS: &str = "occrun: running 0:";

/// Starts a program with its standard error on a terminal, and gives what that is sent.
fn on_terminal(
    folder: &Folder,
    source: &str,
    is_piped: bool,
    no_color: &str,
) -> (Running, Capture) {
    let (mut screen, mut device) = (0, 0);
    // SAFETY: the pointers are valid or null, and on success nothing else owns the descriptors.
    let (screen, device) = unsafe {
        let status = libc::openpty(&mut screen, &mut device, null_mut(), null(), null());
        assert_eq!(status, 0);
        (File::from_raw_fd(screen), OwnedFd::from_raw_fd(device))
    };
    let run = observed([folder.write(&format!("{}.occ", source.len()), source)]);
    let mut run = run.env("TERM", "xterm").env("NO_COLOR", no_color);
    if !is_piped {
        run.command.stdout(device.try_clone().unwrap());
    }
    run.command.stderr(device);
    (run.start(), Capture::new(Some(screen)))
}

#[test]
fn it_is_shown_only_where_it_cannot_mix_with_output() {
    let folder = Folder::new();
    let unfinished = ENDLESS.replace("FOR 3", "FOR 2") + "\n";
    let piped = on_terminal(&folder, ENDLESS, true, "");
    let mid_line = on_terminal(&folder, &unfinished, false, "");
    piped.0.stdout.wait_for("go");
    eventually("output", || mid_line.1.text().contains("go").then_some(()));
    let coloured = on_terminal(&folder, &format!("{ENDLESS}\n\n"), false, "");
    let plain = on_terminal(&folder, &format!("{ENDLESS}\n\n\n"), false, "1");
    // These began last, so by now the others have run long enough to show it.
    for ((running, screen), has_colour) in [(coloured, true), (plain, false)] {
        eventually("the status", || {
            (screen.text().matches(STATUS).count() > 1).then_some(())
        });
        running.signal(Signal::INT);
        screen.wait_for("interrupted");
        let text = screen.text();
        assert_eq!(text.contains("\x1b[2m"), has_colour);
        // What is left of a line is what came after it was last erased.
        let left: Vec<_> = text
            .lines()
            .filter_map(|l| l.rsplit("\r\x1b[K").next())
            .collect();
        assert_eq!(left, ["go", "occrun: interrupted"]);
    }
    assert_eq!([piped.1.text(), mid_line.1.text()], ["", "go"]);
}
