//! On a terminal, keys reach the program as they are typed, and its settings are always restored.

use std::fs::File;
use std::io::Write;
use std::os::fd::{FromRawFd, OwnedFd};
use std::ptr::{null, null_mut};

use occrun_e2e::{Process, Running, eventually, occrun, repository};
use rustix::process::Signal;
use rustix::termios::{LocalModes, tcgetattr};

struct Terminal {
    keys: File,
    device: OwnedFd,
    original: String,
}

impl Terminal {
    fn new() -> Self {
        let (mut keys, mut device) = (0, 0);
        // SAFETY: the pointers are valid or null, and on success nothing else owns the descriptors.
        let (keys, device) = unsafe {
            assert_eq!(
                libc::openpty(&mut keys, &mut device, null_mut(), null(), null()),
                0
            );
            (File::from_raw_fd(keys), OwnedFd::from_raw_fd(device))
        };
        let original = format!("{:?}", tcgetattr(&device));
        Self {
            keys,
            device,
            original,
        }
    }

    fn is_as_it_was(&self) -> bool {
        format!("{:?}", tcgetattr(&self.device)) == self.original
    }

    fn wait_until_unbuffered(&self) {
        let modes = || tcgetattr(&self.device).unwrap().local_modes;
        eventually("single keys", || {
            (!modes().contains(LocalModes::ICANON)).then_some(())
        });
    }

    fn shout(&self) -> Running {
        let mut command = occrun(["--nodes=2"]).arg(repository("tests/programs/shout.occ"));
        command.command.stdin(self.device.try_clone().unwrap());
        let running = command.start();
        self.wait_until_unbuffered();
        running
    }
}

#[test]
fn keys_arrive_one_by_one_until_ctrl_d() {
    let mut terminal = Terminal::new();
    let running = terminal.shout();
    terminal.keys.write_all(b"ab").unwrap();
    eventually("an echo", || (running.stdout.text() == "Ab").then_some(()));
    terminal.keys.write_all(b"e\x04").unwrap();
    assert_eq!(running.finish().success(), "AbE");
    assert!(terminal.is_as_it_was());
}

#[test]
fn the_terminal_is_restored_however_the_launcher_ends() {
    for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::KILL] {
        let terminal = Terminal::new();
        let running = terminal.shout();
        running.signal(signal);
        running.finish();
        eventually("the terminal's restoration", || {
            terminal.is_as_it_was().then_some(())
        });
    }
}

#[test]
fn the_terminal_is_restored_while_the_launcher_is_suspended() {
    let terminal = Terminal::new();
    let running = terminal.shout();
    running.signal(Signal::TSTP);
    eventually("the suspension", || {
        Process::from(&running).is_stopped().then_some(())
    });
    assert!(terminal.is_as_it_was());
    running.signal(Signal::CONT);
    terminal.wait_until_unbuffered();
}
