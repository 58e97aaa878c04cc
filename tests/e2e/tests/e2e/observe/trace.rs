//! `--trace` and `--report`, however a run ends.

use occrun_e2e::{Folder, Occrun, repository};
use rustix::process::Signal;

use super::{ENDLESS, PIPELINE, observed};

/// The fields of a protobuf message with this number, as a number and as bytes.
pub(super) fn fields(mut message: &[u8], wanted: u64) -> Vec<(u64, &[u8])> {
    let varint = |bytes: &mut &[u8]| prost::encoding::decode_varint(bytes).unwrap();
    let mut found = Vec::new();
    while !message.is_empty() {
        let key = varint(&mut message);
        let (number, length) = match key & 7 {
            0 => (varint(&mut message), 0),
            1 => (u64::from_le_bytes(message[..8].try_into().unwrap()), 8),
            2 => (0, varint(&mut message) as usize),
            5 => (
                u32::from_le_bytes(message[..4].try_into().unwrap()).into(),
                4,
            ),
            other => panic!("wire type {other}"),
        };
        let bytes = message.split_off(..length).unwrap();
        found.extend((key >> 3 == wanted).then_some((number, bytes)));
    }
    found
}

/// The messages or strings at the end of a path of field numbers.
pub(super) fn nested<'a>(message: &'a [u8], path: &[u64]) -> Vec<&'a [u8]> {
    path.iter().fold(vec![message], |messages, &number| {
        let inner = messages.into_iter().flat_map(|m| fields(m, number));
        inner.map(|(_, bytes)| bytes).collect()
    })
}

struct Event {
    name: String,
    time: u64,
    /// The arrow that starts here, and the one that ends here.
    flows: [Option<u64>; 2],
}

struct Trace(Vec<Event>);

impl Trace {
    fn read(bytes: &[u8]) -> Self {
        let number = |message, field| fields(message, field).first().map(|found| found.0);
        let names = nested(bytes, &[1, 12, 2, 2]);
        let event = |packet| {
            let event = *nested(packet, &[11]).first()?;
            Some(Event {
                name: String::from_utf8_lossy(names[number(event, 10)? as usize - 1]).into(),
                time: number(packet, 8)?,
                flows: [47, 48].map(|field| number(event, field)),
            })
        };
        Self(nested(bytes, &[1]).into_iter().filter_map(event).collect())
    }

    fn count(&self, start: &str) -> usize {
        self.0.iter().filter(|e| e.name.starts_with(start)).count()
    }

    fn assert_pipeline_sent(&self, items: usize) {
        for link in ["raw", "fed", "ground"] {
            let sent = self.0.iter().filter(|e| e.name == format!("send {link}"));
            assert_eq!(sent.clone().count(), items, "{link}");
            for sent in sent {
                let received = self.0.iter().find(|e| e.flows[1] == sent.flows[0]).unwrap();
                assert_eq!(received.name, format!("receive {link}"));
                assert!(sent.time < received.time);
            }
        }
        for name in [
            "connect",
            "compile",
            "upload",
            "load",
            "run grind",
            "wait to input",
        ] {
            assert!(self.count(name) > 0, "{name}");
        }
    }
}

fn traced(folder: &Folder, arguments: &[&str]) -> Occrun {
    let run = observed(arguments)
        .arg("--trace")
        .arg(folder.path().join("t"));
    run.arg("--report").arg(folder.path().join("r"))
}

fn results(folder: &Folder) -> (Trace, String) {
    let read = |name| std::fs::read(folder.path().join(name)).unwrap();
    (
        Trace::read(&read("t")),
        String::from_utf8(read("r")).unwrap(),
    )
}

#[test]
fn each_message_is_an_arrow_that_points_forward() {
    for cluster in ["--threads=2", "--nodes=3"] {
        let folder = Folder::new();
        traced(&folder, &[cluster, "-DITEMS=12", PIPELINE])
            .run()
            .success();
        results(&folder).0.assert_pipeline_sent(12);
    }
}

#[test]
fn a_stored_trace_has_the_same_form() {
    let stored = std::fs::read(repository("tests/observe/pipeline.pftrace")).unwrap();
    Trace::read(&stored).assert_pipeline_sent(3);
}

#[test]
fn a_full_buffer_says_what_it_dropped() {
    let folder = Folder::new();
    let run = traced(
        &folder,
        &["--trace-limit=10", "--stats=json", "-DITEMS=12", PIPELINE],
    )
    .run();
    run.fails(0, &["note: the trace is complete for", "\"messages\":12,"]);
    let (trace, page) = results(&folder);
    assert_eq!(trace.count("dropped "), 1);
    assert!(trace.count("send") + trace.count("receive") <= 10);
    assert!(page.contains("--trace-limit keeps more"));
}

#[test]
fn a_run_that_goes_wrong_leaves_its_trace_and_report() {
    let folder = Folder::new();
    let (broken, endless) = (
        folder.write("a.occ", "x := 1"),
        folder.write("b.occ", ENDLESS),
    );
    let [broken, endless] = [&broken, &endless].map(|path| path.to_str().unwrap());
    for (program, exit, event, outcome) in [
        (
            "tests/programs/deadlock.occ",
            4,
            "wait to output ring[",
            "deadlock",
        ),
        ("tests/programs/overflow.occ", 1, "run ", "failed"),
        (broken, 3, "compile", "does not compile"),
    ] {
        traced(&folder, &["--nodes=2", program])
            .run()
            .fails(exit, &[]);
        let (trace, page) = results(&folder);
        assert!(trace.count(event) > 0, "{program}");
        assert!(
            page.contains(&format!(r#""outcome":"{outcome}""#)),
            "{program}"
        );
    }
    for (signal, exit) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let folder = Folder::new();
        let running = traced(&folder, &["--threads=2", endless]).start();
        running.stdout.wait_for("go");
        running.signal(signal);
        running.finish().fails(exit, &[]);
        let (trace, page) = results(&folder);
        assert!(trace.count("receive c") > 0);
        assert!(page.contains(r#""outcome":"interrupted""#));
    }
}
