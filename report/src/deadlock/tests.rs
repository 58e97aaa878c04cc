//! Reports on snapshots that a small run would not give.

use std::path::Path;

use occrun_compiler::{MemoryFiles, Options, compile};
use occrun_proto::bytecode::{
    Arguments, Channels, ChannelsId, FunctionId, Operator, PlacedParId, Program, SiteId, Start,
    Term, TermId,
};
use occrun_proto::job::{Activity, Channel, Crowd, Process, Snapshot, Step};

use super::live_report;

/// Each replica inputs on its own channel, and outputs on `c[OUTPUT]`.
fn replicas(count: u32, output: &str) -> Program {
    let source = format!(
        "[{count}]CHAN OF INT c:\nSEQ k = 1 FOR 1\n  PAR i = 0 FOR {count}\n    INT x:\n    SEQ\n      \
         c[i] ? x\n      c[{output}] ! x\n"
    );
    let files = MemoryFiles::default().with("p.occ", source);
    compile(Path::new("p.occ"), &files, &Options::default())
        .unwrap()
        .program
}

/// Replicas 0 and 1 wait to input, while others that are not listed may run.
fn two_waiting(program: &Program, others: u64) -> Snapshot {
    let mut starts = program
        .ownership
        .iter()
        .flat_map(|table| table.starts.values().flatten());
    let Some(Start::Par { site, .. }) = starts.next() else {
        panic!("the program has one PAR");
    };
    let process = |replica: u32, activity: Activity, channels| Process {
        activity: activity.into(),
        site: site.0,
        path: vec![Step {
            site: site.0,
            branch: Some(0),
            replica,
        }],
        channels,
        ..Process::default()
    };
    let waiting = |replica: u32| {
        let (key, name) = (replica.into(), format!("c[{replica}]"));
        process(replica, Activity::Input, vec![Channel { key, name }])
    };
    let crowd = Crowd {
        sample: Some(process(5, Activity::Running, Vec::new())),
        count: others,
    };
    Snapshot {
        processes: vec![waiting(0), waiting(1)],
        crowds: Vec::from_iter((others > 0).then_some(crowd)),
        ..Snapshot::default()
    }
}

fn report(program: &Program, snapshot: Snapshot) -> String {
    live_report(program, &["local".into()], &[snapshot])
}

#[test]
fn the_table_does_not_grow_with_the_replicas() {
    let [few, many] = [10, 50_000_000].map(|count| replicas(count, "i").ownership.unwrap());
    assert_eq!(
        (few.terms.len(), few.starts),
        (many.terms.len(), many.starts)
    );
}

#[test]
fn a_cycle_is_exact_while_other_processes_run() {
    let program = replicas(1000, "i >< 1");
    let text = report(&program, two_waiting(&program, 998));
    assert!(
        text.contains("a cycle of 2 waits") && !text.contains("perhaps"),
        "{text}"
    );
}

#[test]
fn an_unknown_subscript_is_exact_only_if_no_other_process_can_have_the_end() {
    let program = replicas(1000, "i >< k");
    let text = report(&program, two_waiting(&program, 998));
    assert!(text.contains("on c[0], perhaps from"), "{text}");
    let text = report(&program, two_waiting(&program, 0));
    assert!(
        text.contains("a cycle of 2 waits") && !text.contains("perhaps"),
        "{text}"
    );
}

#[test]
fn an_owner_that_is_not_listed_has_terminated_only_if_all_are_listed() {
    let program = replicas(1000, "i >< 2");
    let text = report(&program, two_waiting(&program, 998));
    assert!(
        text.contains("no cycle") && !text.contains("terminated"),
        "{text}"
    );
    assert!(report(&program, two_waiting(&program, 0)).contains("has terminated"));
}

#[test]
fn a_damaged_table_still_gives_the_list_of_processes() {
    let sound = replicas(4, "i >< 1");
    let table = sound.ownership.as_ref().unwrap();
    let mut damaged = Vec::new();
    for (at, own) in (0..table.terms.len()).zip((0..).map(TermId)) {
        let load = Term::Load {
            address: TermId(u32::MAX),
            bytes: 3,
        };
        let circle = Term::Apply(Operator::Add, own, own);
        for term in [
            Term::Constant(i64::MIN),
            Term::Constant(-1),
            Term::Symbol,
            load,
            circle,
        ] {
            damaged.push(table.clone());
            damaged.last_mut().unwrap().terms[at] = term;
        }
    }
    for channels in [
        Channels::Parameter,
        Channels::Opaque(ChannelsId(0)),
        Channels::Opaque(ChannelsId(9)),
    ] {
        damaged.push(table.clone());
        damaged.last_mut().unwrap().channels[0] = channels;
    }
    // The entry calls itself, on the way to a `PLACED PAR`.
    let (mut circular, function) = (table.clone(), sound.image.entry.as_ref().unwrap().function);
    circular
        .starts
        .entry(function)
        .or_default()
        .push(Start::Call {
            site: SiteId(0),
            function,
            arguments: Arguments::default(),
        });
    let placed = Start::Placed {
        par: PlacedParId(0),
        keys: Vec::new(),
        captures: Vec::new(),
        indices: [(function, Vec::new())].into(),
    };
    circular
        .starts
        .entry(FunctionId(0))
        .or_default()
        .push(placed);
    damaged.push(circular);
    for table in damaged {
        let program = Program {
            ownership: Some(table),
            remarks: Vec::new(),
            ..sound.clone()
        };
        assert!(report(&program, two_waiting(&sound, 0)).contains("input on c[1]"));
    }
}
