//! The caller's own streams, and what it allows a program.

use std::io::{self, Read, Write};

use occrun::Outcome;

use super::*;

const ECHO: &str = "\
BYTE key:
SEQ
  keyboard ? key
  WHILE key <> 255
    SEQ
      screen ! key
      keyboard ? key
  error ! '.'";

/// A writer whose every write does this.
struct Broken(fn() -> io::Error);

impl Write for Broken {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        Err(self.0())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn input_is_the_callers_or_none() {
    let echo = program(ECHO);
    for cluster in each_cluster() {
        let output = JobBuilder::new(&echo)
            .stdin(&b"abc"[..])
            .output(&cluster)
            .unwrap();
        assert_eq!([output.stdout, output.stderr], [&b"abc"[..], b"."]);
        assert_eq!(JobBuilder::new(&echo).output(&cluster).unwrap().stdout, b"");
    }
}

#[test]
fn a_dropped_job_closes_its_output_though_its_input_is_blocked() {
    let ((input, mut typing), (mut screen, output)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let job = JobBuilder::new(&program(ECHO)).stdin(input).stdout(output);
    let job = job.start(&Cluster::in_process()).unwrap();
    typing.write_all(b"x").unwrap();
    let mut echoed = [0];
    screen.read_exact(&mut echoed).unwrap();
    drop(job);
    assert_eq!((&echoed, screen.read(&mut [0]).unwrap()), (b"x", 0));
}

#[test]
fn a_writer_that_fails_or_panics_ends_the_job() {
    let endless = program("WHILE TRUE\n  screen ! 'y'");
    let writers = [
        (Broken(|| io::Error::other("full")), "full"),
        (Broken(|| panic!("as this test intends")), "panicked"),
    ];
    for (writer, cause) in writers {
        let job = JobBuilder::new(&endless).stdout(writer);
        let outcome = job.start(&Cluster::in_process()).unwrap().wait().unwrap();
        assert!(matches!(outcome, Outcome::OutputFailed(e) if e.to_string().contains(cause)));
    }
}

#[test]
fn polling_for_a_key_does_not_wait_for_the_reader() {
    let body = "\
BYTE key, result:
SEQ
  so.pollkey (fs, ts, key, result)
  so.write.char (fs, ts, '?')
  WHILE result <> spr.ok
    so.pollkey (fs, ts, key, result)
  so.write.char (fs, ts, key)";
    let ((input, mut typing), (mut screen, output)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let job = JobBuilder::from_source(hostio_source(body))
        .stdin(input)
        .stdout(output);
    let job = job.timeout(PATIENCE).start(&Cluster::in_process()).unwrap();
    screen.read_exact(&mut [0]).unwrap();
    typing.write_all(b"k").unwrap();
    assert!(job.wait().unwrap().is_success());
    assert_eq!(io::read_to_string(screen).unwrap(), "k");
}

#[test]
fn a_program_sees_only_what_it_is_given() {
    let body = "\
[100]BYTE text:
INT length:
INT32 file:
BYTE result:
SEQ
  so.getenv (fs, ts, \"COLOUR\", length, text, result)
  so.write.string (fs, ts, [text FOR length])
  so.commandline (fs, ts, sp.short.commandline, length, text, result)
  so.write.string (fs, ts, [text FOR length])
  so.open (fs, ts, \"in\", spt.binary, spm.output, file, result)
  so.open (fs, ts, \"../out\", spt.binary, spm.output, file, result)";
    let root = tempfile::tempdir().unwrap();
    let work = root.path().join("work");
    std::fs::create_dir(&work).unwrap();
    let (sender, denied) = mpsc::channel();
    let job = JobBuilder::from_source(hostio_source(body)).on_event(move |event| {
        if let Event::FileDenied(path) = event {
            sender.send(path.display().to_string()).unwrap();
        }
    });
    let job = job
        .current_dir(&work)
        .env("COLOUR", "red,")
        .args(["a", "b"]);
    assert_eq!(
        job.output(&Cluster::in_process()).unwrap().stdout,
        b"red,a b"
    );
    assert_eq!(Vec::from_iter(denied.try_iter()), ["../out"]);
    assert!(work.join("in").exists() && !root.path().join("out").exists());
}
