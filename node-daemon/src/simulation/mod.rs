//! The link, job and deadlock protocols under a simulated network.
//!
//! Each seed gives a program and a schedule: which process runs, when each node sends, how the
//! bytes are cut and delayed, and perhaps when a node is lost. The real [`Exchange`] and
//! [`Coordinator`] must then do what the program does under plain rendezvous.

mod fuzz;
mod program;
mod roles;
mod scheduler;

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use bytes::Bytes;
use fastrand::Rng;
use occrun_proto::job::{self, FromJob, NodeId, Stream, ToJob, to_job::Message};

use crate::coordinator::{Action, Coordinator, JobPlan, NodePlan, Outcome};
use crate::link::{Exchange, Lane, Limits, RunAhead, Runtime, Settings};
use program::{KEYBOARD, Op, Program, Reference, SCREEN, byte};
use roles::Role;
use scheduler::{Process, Scheduler, Totals};

/// Far more steps than any schedule needs.
const MAX_STEPS: usize = 2_000_000;

struct Node {
    vm: Scheduler,
    links: Exchange<Scheduler>,
    sleepers: Vec<Process>,
    orders: VecDeque<ToJob>,
    reports: VecDeque<FromJob>,
    is_mapped: bool,
    is_stirred: bool,
    has_ended: bool,
}

impl Node {
    fn tell(&mut self, message: impl Into<FromJob>) {
        self.links
            .drain_console(|message| self.reports.push_back(message));
        self.reports.push_back(message.into());
    }

    fn report_status(&mut self, round: u64) {
        let quiescent = self.vm.queue.borrow().is_empty() && self.sleepers.is_empty();
        if let Some(status) = self.links.status(round, quiescent) {
            self.tell(status);
        }
    }
}

/// Something that can happen next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Run(usize),
    Wake(usize),
    Flush(usize),
    Look(usize),
    Obey(usize),
    Report(usize),
    Deliver(usize, usize, Lane),
    Write,
    Type,
    /// The launcher or a peer notices that a node is gone.
    Miss,
}

struct World<'a> {
    rng: Rng,
    program: &'a Program,
    limits: Limits,
    nodes: Vec<Node>,
    roles: Vec<Role>,
    totals: Rc<RefCell<Totals>>,
    /// The plain run, no further on than the real one.
    reference: Reference<'a>,
    wires: BTreeMap<(usize, usize, Lane), VecDeque<Bytes>>,
    /// How likely each event is. Some are made very slow.
    speeds: BTreeMap<Event, u32>,
    coordinator: Coordinator,
    screen: Vec<u8>,
    unwritten: VecDeque<usize>,
    typed: usize,
    is_reading: bool,
    /// A node that is lost, until the launcher knows.
    lost: Option<usize>,
    ran_ahead: bool,
    /// All that crossed each wire.
    recording: BTreeMap<(usize, usize, Lane), Vec<u8>>,
}

impl<'a> World<'a> {
    fn new(program: &'a Program, mut rng: Rng) -> World<'a> {
        let tight = Limits {
            window: 48,
            reserve: 8,
            budget: 64,
            history: 3,
            credit: 5,
        };
        let middling = Limits {
            window: 400,
            reserve: 100,
            budget: 500,
            history: 20,
            credit: 50,
        };
        let limits = [tight, middling, Limits::default()][rng.usize(..3)];
        let run_ahead = match rng.usize(..8) {
            0 => RunAhead::Never,
            1 => RunAhead::WithinMessage,
            _ => RunAhead::Always,
        };
        let nodes = program.nodes;
        let node = |node| Node {
            vm: Scheduler::default(),
            links: Exchange::new(Settings {
                node: NodeId(node),
                nodes,
                run_ahead,
                limits,
            }),
            sleepers: Vec::new(),
            orders: VecDeque::new(),
            reports: VecDeque::new(),
            is_mapped: false,
            is_stirred: false,
            has_ended: false,
        };
        let plan = JobPlan {
            nodes: vec![NodePlan::default(); nodes as usize],
            ..JobPlan::default()
        };
        let zeros = vec![0; program.lengths.len()];
        World {
            rng,
            program,
            limits,
            nodes: (0..nodes).map(node).collect(),
            roles: program.roles.iter().map(|_| Role::default()).collect(),
            totals: Rc::new(RefCell::new(Totals {
                output: zeros.clone(),
                input: zeros,
                is_unchecked: false,
            })),
            reference: Reference::new(program),
            wires: BTreeMap::new(),
            speeds: BTreeMap::new(),
            coordinator: Coordinator::new(plan),
            screen: Vec::new(),
            unwritten: VecDeque::new(),
            typed: 0,
            is_reading: false,
            lost: None,
            ran_ahead: false,
            recording: BTreeMap::new(),
        }
    }

    /// Runs the job, losing a node at a step if one is given.
    fn run_job(&mut self, loss: Option<(usize, usize)>) -> Outcome {
        for step in 0..MAX_STEPS {
            if let Some(outcome) = self.launch() {
                return outcome;
            }
            if let Some((_, node)) = loss.filter(|loss| loss.0 == step) {
                self.nodes[node].has_ended = true;
                self.nodes[node].reports.clear();
                self.lost = Some(node);
            }
            let event = self.choose().expect("the job hangs");
            self.happen(event);
            self.check_memory();
        }
        panic!("the job never ends");
    }

    /// Does what the coordinator asks of the launcher.
    fn launch(&mut self) -> Option<Outcome> {
        while let Some(action) = self.coordinator.poll() {
            match action {
                Action::Send(node, message) => self.nodes[node.index()].orders.push_back(message),
                Action::Output(_, bytes) => {
                    self.unwritten.push_back(bytes.len());
                    self.screen.extend(bytes);
                }
                Action::ReadKeyboard => {
                    let reads = self.program.roles[1].contains(&Op::Input(KEYBOARD));
                    assert!(
                        reads && !self.is_reading,
                        "standard input was read for nothing"
                    );
                    self.is_reading = true;
                }
                Action::Finished(outcome) => return Some(outcome),
                _ => {}
            }
        }
        None
    }

    fn choose(&mut self) -> Option<Event> {
        let mut events = Vec::new();
        let mut add = |possible: bool, event| events.extend(possible.then_some(event));
        for (index, node) in self.nodes.iter().enumerate() {
            add(!node.reports.is_empty(), Event::Report(index));
            if !node.has_ended {
                add(!node.vm.queue.borrow().is_empty(), Event::Run(index));
                add(!node.sleepers.is_empty(), Event::Wake(index));
                add(
                    node.links.has_frames() || node.links.console_has_messages(),
                    Event::Flush(index),
                );
                add(node.is_stirred && node.is_mapped, Event::Look(index));
                add(!node.orders.is_empty(), Event::Obey(index));
            }
        }
        for (&(from, to, lane), wire) in &self.wires {
            add(
                !wire.is_empty() && !self.nodes[to].has_ended,
                Event::Deliver(from, to, lane),
            );
        }
        add(!self.unwritten.is_empty(), Event::Write);
        add(self.is_reading, Event::Type);
        add(self.lost.is_some(), Event::Miss);
        let rng = &mut self.rng;
        let mut speed = |event| {
            *self
                .speeds
                .entry(event)
                .or_insert_with(|| [1, 10, 40, 200][rng.usize(..4)])
        };
        let speeds: Vec<u32> = events.iter().map(|&event| speed(event)).collect();
        let mut lot = self.rng.u32(..speeds.iter().sum::<u32>().max(1));
        let wins = |&speed: &u32| lot.checked_sub(speed).map(|rest| lot = rest).is_none();
        speeds
            .iter()
            .position(wins)
            .map(|position| events[position])
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Run(node) => {
                let mut queue = self.nodes[node].vm.queue.borrow_mut();
                let position = self.rng.usize(..queue.len());
                let task = queue.swap_remove(position);
                drop(queue);
                self.run_task(node, task);
                self.nodes[node].is_stirred = true;
            }
            Event::Wake(node) => {
                let node = &mut self.nodes[node];
                node.vm.retry(node.sleepers.swap_remove(0));
            }
            Event::Flush(from) => {
                let node = &mut self.nodes[from];
                node.links
                    .drain_console(|message| node.reports.push_back(message));
                node.links.drain_frames(|to, lane, bytes| {
                    self.recording
                        .entry((from, to.index(), lane))
                        .or_default()
                        .extend(&bytes);
                    self.wires
                        .entry((from, to.index(), lane))
                        .or_default()
                        .push_back(bytes);
                });
            }
            Event::Look(node) => {
                self.nodes[node].is_stirred = false;
                self.nodes[node].report_status(0);
            }
            Event::Obey(node) => self.obey(node),
            Event::Report(node) => {
                let message = self.nodes[node].reports.pop_front().unwrap();
                self.coordinator.handle(NodeId(node as u32), message);
            }
            Event::Deliver(from, to, lane) => self.deliver(from, to, lane),
            Event::Write => self
                .coordinator
                .written(Stream::Screen, self.unwritten.pop_front().unwrap()),
            Event::Type => {
                let start = self.typed;
                (self.typed, self.is_reading) = (start + self.rng.usize(1..4), false);
                let bytes: Vec<_> = (start..self.typed).map(|at| byte(KEYBOARD, at)).collect();
                self.coordinator.input(Stream::Keyboard, &bytes);
            }
            Event::Miss => self.miss(),
        }
    }

    fn obey(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        node.is_stirred = true;
        match node.orders.pop_front().unwrap().message.unwrap() {
            Message::Load(_) => node.tell(job::Loaded::default()),
            Message::Connect(_) => {
                node.is_mapped = true;
                node.tell(job::Connected {});
            }
            Message::Start(_) => self.start(),
            Message::Input(input) => node.links.console_input(&node.vm, &input),
            Message::Credit(credit) => node.links.console_credit(&node.vm, &credit),
            Message::Probe(probe) => node.report_status(probe.round),
            Message::TakeSnapshot(_) => {
                let snapshot = self.snapshot(index);
                self.nodes[index].tell(snapshot);
            }
            _ => {
                node.tell(job::Stopped::default());
                node.has_ended = true;
            }
        }
    }

    fn deliver(&mut self, from: usize, to: usize, lane: Lane) {
        let wire = self.wires.get_mut(&(from, to, lane)).unwrap();
        let mut bytes = wire.pop_front().unwrap();
        if bytes.len() > 1 && self.rng.usize(..4) == 0 {
            wire.push_front(bytes.split_off(self.rng.usize(1..bytes.len())));
        }
        self.nodes[to].is_stirred = true;
        while let node = &mut self.nodes[to]
            && let Some(message) = node
                .links
                .receive(&node.vm, NodeId(from as u32), lane, &mut bytes)
                .unwrap()
        {
            self.take_message(from, to, &message);
        }
    }

    fn miss(&mut self) {
        let (lost, other) = (self.lost.unwrap(), self.rng.usize(..self.nodes.len()));
        if self.nodes[other].has_ended {
            self.lost = None;
            self.coordinator
                .node_lost(NodeId(lost as u32), "it died".into());
        } else {
            self.nodes[other].tell(job::LostPeer {
                peer: lost as u32,
                ..Default::default()
            });
        }
    }

    /// No more than a window, or the one message that an extended input needs, is ever untaken.
    fn check_memory(&self) {
        let totals = self.totals.borrow();
        for (channel, &length) in self.program.lengths.iter().enumerate().skip(2) {
            let untaken = totals.output[channel] - totals.input[channel];
            assert!(
                untaken <= length.max(self.limits.window as usize),
                "{untaken} bytes wait"
            );
        }
        assert!(self.unwritten.iter().sum::<usize>() as u64 <= self.limits.credit);
    }

    /// Compares the end of the job with the end of the plain run, and names its kind.
    fn judge(&self, outcome: &Outcome, lost: Option<usize>) -> &'static str {
        let mut plain = Reference::new(self.program);
        plain.run(|_| usize::MAX);
        let printed =
            (0..plain.messages[SCREEN] * self.program.lengths[SCREEN]).map(|at| byte(SCREEN, at));
        let printed: Vec<_> = printed.collect();
        assert!(printed.starts_with(&self.screen));
        let unfinished = (0..self.roles.len()).filter(|&role| plain.op(role).is_some());
        let unfinished: Vec<_> = unfinished
            .map(|role| (role, plain.positions[role]))
            .collect();
        let is_whole = self.screen == printed || lost == Some(0);
        match outcome {
            Outcome::Terminated => {
                assert!(unfinished.is_empty() && is_whole);
                "terminated"
            }
            Outcome::Failed(_, failure) => {
                assert_eq!(plain.op(failure.site.index()), Some(&Op::Fail));
                assert!(
                    failure.site.0 != 0 || is_whole,
                    "output before the failure was lost"
                );
                "failed"
            }
            Outcome::Deadlock(snapshots) => {
                let processes = snapshots.iter().flat_map(|snapshot| &snapshot.processes);
                let mut blocked: Vec<_> = processes
                    .map(|p| (p.processor() as usize, p.site as usize))
                    .collect();
                blocked.sort();
                assert_eq!(
                    blocked, unfinished,
                    "the deadlock is false, or at other lines"
                );
                assert!(
                    unfinished
                        .iter()
                        .all(|&(role, _)| plain.op(role) != Some(&Op::Fail))
                );
                assert!(!unfinished.is_empty() && is_whole);
                "deadlock"
            }
            Outcome::NodeFailed(node, _) => {
                assert_eq!(Some(node.index()), lost);
                "node lost"
            }
            other => panic!("the job ended with {other:?}"),
        }
    }
}

/// Names the seed of a schedule that fails.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the schedule that failed has the seed {}", self.0);
        }
    }
}

/// `SCHEDULES` in the environment sets how many are run.
#[test]
fn every_schedule_does_what_plain_rendezvous_does() {
    let schedules = std::env::var("SCHEDULES").map_or(1500, |count| count.parse().unwrap());
    let mut kinds: BTreeMap<&str, u64> = BTreeMap::new();
    for seed in (0..schedules).map(Seed) {
        let mut rng = Rng::with_seed(seed.0);
        let program = Program::random(&mut rng);
        let loss =
            (rng.usize(..5) == 0).then(|| (rng.usize(..600), rng.usize(..program.nodes as usize)));
        let mut world = World::new(&program, rng);
        let outcome = world.run_job(loss);
        *kinds
            .entry(world.judge(&outcome, loss.map(|loss| loss.1)))
            .or_default() += 1;
        *kinds.entry("ran ahead").or_default() += u64::from(world.ran_ahead);
    }
    eprintln!("{kinds:?}");
    for kind in ["terminated", "failed", "deadlock", "node lost", "ran ahead"] {
        assert!(
            kinds[kind] > schedules / 20,
            "too few schedules are of the kind `{kind}`"
        );
    }
}
