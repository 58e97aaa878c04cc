//! How long patterns take, by the real protocols on a modelled network.
//!
//! Each node has one core, and sends when it has nothing left to run or is about to compute. The
//! model has no clock but its own, so its results are exact and the tests can assert them.

use std::collections::BTreeMap;

use bytes::Bytes;
use fastrand::Rng;
use occrun_proto::job::{self, NodeId, from_job, to_job::Message};

use super::interpreter::{Interpreter, SimulatedNode};
use super::program::{MAIN, Op, Program, Protocol};
use crate::link::{Lane, Limits, RunAhead};

/// Times in nanoseconds.
#[derive(Clone, Copy)]
struct Model {
    round_trip: u64,
    /// A core's time to send one datagram, and to receive one.
    send: u64,
    receive: u64,
    /// A process's request of the runtime, and the test of one guard.
    request: u64,
    guard: u64,
    /// An [`Op::Compute`].
    compute: u64,
}

/// A network on which only the crossings count.
const DISTANT: Model = Model {
    round_trip: 1_000_000,
    send: 0,
    receive: 0,
    request: 0,
    guard: 0,
    compute: 0,
};

/// Ethernet in a data centre, with the costs of `docs/performance.md`.
const ETHERNET: Model = Model {
    round_trip: 100_000,
    send: 4_000,
    receive: 2_000,
    request: 50,
    guard: 20,
    compute: 100_000,
};

enum Event {
    Arrive(NodeId, Lane, Bytes),
    /// The node's core is free.
    Go,
}

/// How long a program takes to terminate.
fn duration(program: &Program, run_ahead: RunAhead, model: Model) -> u64 {
    let mut run = Interpreter::new(program, run_ahead, Limits::default(), Rng::with_seed(0));
    run.reference = None;
    let mapping = run.code.mapping.iter();
    let connect = job::Connect {
        processors: mapping.map(|(p, node)| (p.0, node.0)).collect(),
        ..Default::default()
    };
    let SimulatedNode { vm, protocols } = &mut run.nodes[0];
    protocols.obey(vm, Some(Message::Connect(connect)));
    protocols.obey(vm, Some(Message::Start(job::Start {})));

    // The serial number keeps events of one moment in order.
    let mut events = BTreeMap::from([((0, 0), (0, Event::Go))]);
    let (mut serials, mut free_at) = (1u64.., vec![0; run.nodes.len()]);
    while let Some(((time, _), (node, event))) = events.pop_first() {
        let mut post =
            |time, node, event| events.insert((time, serials.next().unwrap()), (node, event));
        let mut now = time.max(free_at[node]);
        if let Event::Arrive(from, lane, bytes) = event {
            let SimulatedNode { vm, protocols } = &mut run.nodes[node];
            protocols.receive(vm, from, lane, bytes);
            free_at[node] = now + model.receive;
            post(free_at[node], node, Event::Go);
            continue;
        }
        if now > time {
            continue;
        }
        let mut computes = false;
        while !computes && !run.nodes[node].vm.queue.borrow().is_empty() {
            let before = run.effort;
            run.run_task(node, 0);
            now += model.request + model.guard * (run.effort.guards - before.guards);
            computes = run.effort.computations > before.computations;
        }
        let protocols = &mut run.nodes[node].protocols;
        protocols.links.drain_frames(|to, lane, bytes| {
            now += model.send;
            let event = Event::Arrive(NodeId(node as u32), lane, bytes);
            post(now + model.round_trip / 2, to.index(), event);
        });
        if let Some(report) = protocols.drain_reports().next() {
            assert!(matches!(
                report.message,
                Some(from_job::Message::Terminated(_))
            ));
            return now;
        }
        free_at[node] = now + u64::from(computes) * model.compute;
        if computes {
            post(free_at[node], node, Event::Go);
        }
    }
    panic!("the program does not terminate");
}

/// The time of one round of a pattern, once it is under way.
fn each_round(pattern: impl Fn(usize) -> Program, run_ahead: RunAhead, model: Model) -> f64 {
    const ROUNDS: usize = 6;
    let [short, long] = [1, 2].map(|times| duration(&pattern(times * ROUNDS), run_ahead, model));
    (long - short) as f64 / ROUNDS as f64
}

/// A program with a processor on each node, of which these are the rounds.
fn placed(mut program: Program, lanes: Vec<Vec<Op>>) -> Program {
    program.nodes = lanes.len() as u32;
    let roles = lanes.into_iter().map(|ops| program.add_role(ops));
    let placements = roles.zip(0..).collect();
    program.roles[MAIN].push(Op::Placed(placements));
    program
}

fn repeated(round: &[Op], rounds: usize) -> Vec<Op> {
    (0..rounds).flat_map(|_| round.to_vec()).collect()
}

/// A ring of nodes, each of which exchanges a row with both neighbours and computes.
fn halo(nodes: usize, protocol: Protocol, steps: usize) -> Program {
    let mut program = Program::new(0);
    let pair = |_| [(); 2].map(|()| program.add_channel(protocol));
    let edges: Vec<_> = (0..nodes).map(pair).collect();
    let lane = |node: usize| {
        let (left, right) = (edges[node], edges[(node + 1) % nodes]);
        let ops = [left[0], right[1]].map(Op::Output).into_iter();
        let ops = ops.chain([left[1], right[0]].map(Op::Input));
        let branches = ops.map(|op| program.add_role(vec![op])).collect();
        repeated(&[Op::Par(branches), Op::Compute], steps)
    };
    let lanes = (0..nodes).map(lane).collect();
    placed(program, lanes)
}

/// One node that deals with a worker on each of the others. `farmer` makes its round from each
/// worker's channel up and channel down.
fn star(nodes: usize, rounds: usize, farmer: fn(Vec<[usize; 2]>) -> Vec<Op>) -> Program {
    let mut program = Program::new(0);
    let pair = |_| [(); 2].map(|()| program.add_channel(Protocol::Variant(8)));
    let pairs: Vec<_> = (1..nodes).map(pair).collect();
    let worker = |&[up, down]: &[usize; 2]| [Op::Output(up), Op::Input(down), Op::Compute];
    let mut lanes: Vec<_> = pairs
        .iter()
        .map(|it| repeated(&worker(it), rounds))
        .collect();
    lanes.insert(0, repeated(&farmer(pairs), rounds));
    placed(program, lanes)
}

fn farm(nodes: usize, rounds: usize) -> Program {
    star(nodes, rounds, |pairs| vec![Op::Serve(pairs)])
}

fn poll(nodes: usize, rounds: usize) -> Program {
    star(nodes, rounds, |pairs| {
        let hear = pairs.iter().map(|pair| Op::Input(pair[0]));
        hear.chain(pairs.iter().map(|pair| Op::Output(pair[1])))
            .collect()
    })
}

/// An `ALT` on the second node takes from two links, which the first node's processes feed. The
/// other two channels are theirs to use.
fn fed(rounds: usize, feeders: fn([usize; 4]) -> Vec<Vec<Op>>) -> Program {
    let mut program = Program::new(0);
    let channels = [(); 4].map(|()| program.add_channel(Protocol::Simple(4)));
    let roles = feeders(channels).into_iter();
    let roles = roles.map(|round| program.add_role(repeated(&round, rounds)));
    let source = vec![Op::Par(roles.collect())];
    let sink = repeated(&[Op::Alternation(channels[..2].to_vec())], rounds);
    placed(program, vec![source, sink])
}

#[track_caller]
fn assert_round_trips(pattern: impl Fn(usize) -> Program, expected: f64, without: f64) {
    let trips = |run_ahead| each_round(&pattern, run_ahead, DISTANT) / DISTANT.round_trip as f64;
    let both = [RunAhead::Always, RunAhead::WithinMessage].map(trips);
    assert_eq!(both, [expected, without]);
}

#[test]
fn a_halo_exchange_takes_one_crossing() {
    for protocol in [Protocol::Simple(2048), Protocol::Variant(2048)] {
        assert_round_trips(|steps| halo(4, protocol, steps), 0.5, 1.0);
    }
}

#[test]
fn a_farmer_serves_all_its_workers_in_one_round_trip() {
    assert_round_trips(|rounds| farm(17, rounds), 1.0, 16.0);
    assert_round_trips(|rounds| poll(17, rounds), 1.0, 16.0);
}

#[test]
fn outputs_on_two_links_to_one_node_do_not_wait() {
    let source = |[a, b, ..]: [usize; 4]| vec![vec![Op::Output(a), Op::Output(b)]];
    assert_round_trips(|rounds| fed(rounds, source), 0.0, 2.0);
}

#[test]
fn local_processes_feed_a_link_without_waiting() {
    let buffer = |[a, b, c, d]: [usize; 4]| {
        let buffer = vec![Op::Input(c), Op::Output(a), Op::Output(b), Op::Output(d)];
        vec![vec![Op::Output(c)], buffer, vec![Op::Input(d)]]
    };
    assert_round_trips(|rounds| fed(rounds, buffer), 0.0, 2.0);
    let multiplexor = |[a, b, c, d]: [usize; 4]| {
        let all = vec![Op::Serve(vec![[c, a], [d, b]])];
        vec![vec![Op::Output(c)], vec![Op::Output(d)], all]
    };
    assert_round_trips(|rounds| fed(rounds, multiplexor), 0.0, 2.0);
}

/// With `--nocapture` it prints the table of `docs/performance.md`.
#[test]
fn a_halo_scales_and_a_farm_is_bound_by_its_farmer() {
    let time = |pattern: &dyn Fn(usize) -> Program| each_round(pattern, RunAhead::Always, ETHERNET);
    let rows = [16, 256, 1024].map(|nodes| {
        let task = time(&|rounds| farm(nodes, rounds)) / (nodes - 1) as f64;
        let step = time(&|steps| halo(nodes, Protocol::Simple(1024), steps));
        println!("| {nodes} | {:.0} | {:.0} µs |", 1e9 / task, step / 1e3);
        (task, step)
    });
    assert!(rows.iter().all(|row| row.1 < 1.05 * rows[0].1));
    let datagrams = (ETHERNET.send + ETHERNET.receive) as f64;
    assert!(rows[1..].iter().all(|row| row.0 < 1.5 * datagrams));
}
