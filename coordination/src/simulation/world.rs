//! A whole job under a random schedule: which process runs, when each node sends, how the bytes
//! are cut and delayed, and perhaps when a node is lost.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use fastrand::Rng;
use occrun_proto::job::{self, FromJob, NodeId, Stream, ToJob, to_job::Message};
use occrun_proto::observe::{self, Observation};

use super::interpreter::{Interpreter, SimulatedNode};
use super::program::{KEYBOARD, Op, Program, byte};
use crate::coordinator::{Action, Coordinator, JobPlan, NodePlan, Outcome, Progress};
use crate::link::{Lane, Limits, RunAhead};
use crate::node::Chore;

/// Far more steps than any schedule needs.
const MAX_STEPS: usize = 2_000_000;

const TIGHT: Limits = Limits {
    window: 48,
    reserve: 8,
    budget: 64,
    history: 3,
    credit: 5,
};

const MIDDLING: Limits = Limits {
    window: 400,
    reserve: 100,
    budget: 500,
    history: 20,
    credit: 50,
};

/// A node's session with the launcher.
#[derive(Default)]
struct Session {
    orders: VecDeque<ToJob>,
    reports: VecDeque<FromJob>,
    is_stirred: bool,
    has_ended: bool,
    /// Whether the launcher waits for an observation.
    is_asked: bool,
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

pub(super) struct World<'a> {
    rng: Rng,
    program: &'a Program,
    limits: Limits,
    pub(super) interpreter: Interpreter<'a>,
    sessions: Vec<Session>,
    wires: BTreeMap<(usize, usize, Lane), VecDeque<Bytes>>,
    /// How likely each event is. Some are made very slow.
    speeds: BTreeMap<Event, u32>,
    coordinator: Coordinator,
    pub(super) screen: Vec<u8>,
    unwritten: VecDeque<usize>,
    typed: usize,
    is_reading: bool,
    /// A node that is lost, until the launcher knows.
    lost: Option<usize>,
    pub(super) observations: usize,
    /// All that crossed each wire.
    pub(super) recording: BTreeMap<(usize, usize, Lane), Vec<u8>>,
}

impl<'a> World<'a> {
    pub(super) fn new(program: &'a Program, mut rng: Rng) -> World<'a> {
        let limits = [TIGHT, MIDDLING, Limits::default()][rng.usize(..3)];
        let run_ahead = match rng.usize(..8) {
            0 => RunAhead::Never,
            1 => RunAhead::WithinMessage,
            _ => RunAhead::Always,
        };
        let interpreter = Interpreter::new(program, run_ahead, limits, rng.fork());
        let mut node = NodePlan::default();
        node.load.observe = rng.bool().then(observe::Settings::default);
        let plan = JobPlan {
            nodes: vec![node; program.nodes as usize],
            mapping: interpreter.code.mapping.clone(),
            ..JobPlan::default()
        };
        World {
            rng,
            program,
            limits,
            interpreter,
            sessions: (0..program.nodes).map(|_| Session::default()).collect(),
            wires: BTreeMap::new(),
            speeds: BTreeMap::new(),
            coordinator: Coordinator::new(plan),
            screen: Vec::new(),
            unwritten: VecDeque::new(),
            typed: 0,
            is_reading: false,
            lost: None,
            observations: 0,
            recording: BTreeMap::new(),
        }
    }

    /// Runs the job, losing a node at a step if one is given.
    pub(super) fn run_job(&mut self, loss: Option<(usize, usize)>) -> Outcome {
        for step in 0..MAX_STEPS {
            if step % 500 == 250 {
                self.coordinator.observe();
            }
            if let Some(outcome) = self.launch() {
                return outcome;
            }
            if let Some((_, node)) = loss.filter(|loss| loss.0 == step) {
                self.sessions[node].has_ended = true;
                self.sessions[node].reports.clear();
                self.lost = Some(node);
            }
            let event = self.choose().expect("the job hangs");
            self.happen(event);
            for (session, simulated) in self.sessions.iter_mut().zip(&mut self.interpreter.nodes) {
                session.reports.extend(simulated.protocols.drain_reports());
            }
            self.check_memory();
        }
        panic!("the job never ends");
    }

    /// Does what the coordinator asks of the launcher.
    fn launch(&mut self) -> Option<Outcome> {
        for progress in self.coordinator.progress() {
            if let Progress::Asked(node) | Progress::Observed(node, _) = progress {
                let asks = matches!(progress, Progress::Asked(_));
                let was = std::mem::replace(&mut self.sessions[node.index()].is_asked, asks);
                assert_ne!(was, asks, "questions and answers take turns");
                self.observations += usize::from(!asks);
            }
        }
        while let Some(action) = self.coordinator.poll() {
            match action {
                Action::Send(node, order) => self.sessions[node.index()].orders.push_back(order),
                Action::Output(_, bytes) => {
                    self.unwritten.push_back(bytes.len());
                    self.screen.extend(bytes);
                }
                Action::ReadKeyboard => {
                    let mut ops = self.program.roles.iter().flatten();
                    let is_wanted = ops.any(|op| *op == Op::Input(KEYBOARD)) && !self.is_reading;
                    assert!(is_wanted, "standard input was read for nothing");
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
        for (node, session) in self.sessions.iter().enumerate() {
            let SimulatedNode { vm, protocols } = &self.interpreter.nodes[node];
            add(!session.reports.is_empty(), Event::Report(node));
            if !session.has_ended {
                let links = &protocols.links;
                let has_news = links.has_frames() || links.console_has_messages();
                add(!vm.queue.borrow().is_empty(), Event::Run(node));
                add(!vm.sleepers.borrow().is_empty(), Event::Wake(node));
                add(has_news, Event::Flush(node));
                add(session.is_stirred, Event::Look(node));
                add(!session.orders.is_empty(), Event::Obey(node));
            }
        }
        for (&(from, to, lane), wire) in &self.wires {
            let can_come = !wire.is_empty() && !self.sessions[to].has_ended;
            add(can_come, Event::Deliver(from, to, lane));
        }
        add(!self.unwritten.is_empty(), Event::Write);
        add(self.is_reading, Event::Type);
        add(self.lost.is_some(), Event::Miss);
        let rng = &mut self.rng;
        let mut speed = |&event: &Event| {
            let any = || [1, 10, 40, 200][rng.usize(..4)];
            *self.speeds.entry(event).or_insert_with(any)
        };
        let speeds: Vec<u32> = events.iter().map(&mut speed).collect();
        let mut lot = self.rng.u32(..speeds.iter().sum::<u32>().max(1));
        let wins = |&speed: &u32| lot.checked_sub(speed).map(|rest| lot = rest).is_none();
        speeds.iter().position(wins).map(|at| events[at])
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Run(node) => {
                let tasks = self.interpreter.nodes[node].vm.queue.borrow().len();
                self.interpreter.run_task(node, self.rng.usize(..tasks));
                self.sessions[node].is_stirred = true;
            }
            Event::Wake(node) => self.interpreter.wake(node),
            Event::Flush(from) => {
                let protocols = &mut self.interpreter.nodes[from].protocols;
                protocols.flush_console();
                protocols.links.drain_frames(|to, lane, bytes| {
                    let wire = (from, to.index(), lane);
                    self.recording.entry(wire).or_default().extend(&bytes);
                    self.wires.entry(wire).or_default().push_back(bytes);
                });
            }
            Event::Look(node) => {
                self.sessions[node].is_stirred = false;
                let SimulatedNode { vm, protocols } = &mut self.interpreter.nodes[node];
                protocols.report_status(vm, 0);
            }
            Event::Obey(node) => self.obey(node),
            Event::Report(node) => {
                let message = self.sessions[node].reports.pop_front().unwrap();
                self.coordinator.handle(NodeId(node as u32), message);
            }
            Event::Deliver(from, to, lane) => self.deliver(from, to, lane),
            Event::Write => {
                let bytes = self.unwritten.pop_front().unwrap();
                self.coordinator.written(Stream::Screen, bytes);
            }
            Event::Type => {
                let start = self.typed;
                (self.typed, self.is_reading) = (start + self.rng.usize(1..4), false);
                let bytes: Vec<_> = (start..self.typed).map(|at| byte(KEYBOARD, at)).collect();
                self.coordinator.input(Stream::Keyboard, &bytes);
            }
            Event::Miss => self.miss(),
        }
    }

    fn obey(&mut self, node: usize) {
        let session = &mut self.sessions[node];
        let SimulatedNode { vm, protocols } = &mut self.interpreter.nodes[node];
        session.is_stirred = true;
        let answer: FromJob = match session.orders.pop_front().unwrap().message {
            Some(Message::Load(_)) => job::Loaded::default().into(),
            order => match protocols.obey(vm, order) {
                None => return,
                Some(Chore::Connect(_)) => job::Connected {}.into(),
                Some(Chore::Observe) => Observation::default().into(),
                Some(Chore::Snapshot) => self.interpreter.snapshot(node).into(),
                Some(Chore::Stop) => {
                    session.has_ended = true;
                    job::Stopped::default().into()
                }
            },
        };
        self.interpreter.nodes[node].protocols.tell(answer);
    }

    fn deliver(&mut self, from: usize, to: usize, lane: Lane) {
        let wire = self.wires.get_mut(&(from, to, lane)).unwrap();
        let mut bytes = wire.pop_front().unwrap();
        if bytes.len() > 1 && self.rng.usize(..4) == 0 {
            wire.push_front(bytes.split_off(self.rng.usize(1..bytes.len())));
        }
        self.sessions[to].is_stirred = true;
        let SimulatedNode { vm, protocols } = &mut self.interpreter.nodes[to];
        protocols.receive(vm, NodeId(from as u32), lane, bytes);
    }

    fn miss(&mut self) {
        let (lost, other) = (self.lost.unwrap(), self.rng.usize(..self.sessions.len()));
        if self.sessions[other].has_ended {
            self.lost = None;
            (self.coordinator).node_lost(NodeId(lost as u32), "it died".into());
        } else {
            self.interpreter.nodes[other].protocols.tell(job::LostPeer {
                peer: lost as u32,
                ..Default::default()
            });
        }
    }

    /// No more than a window, or the one message that an extended input needs, is ever untaken.
    fn check_memory(&self) {
        let totals = self.interpreter.totals.borrow();
        for (channel, protocol) in self.program.protocols.iter().enumerate().skip(2) {
            let untaken = totals.output[channel] - totals.input[channel];
            let most = protocol.bytes().max(self.limits.window as usize);
            assert!(untaken <= most, "{untaken} bytes wait");
        }
        assert!(self.unwritten.iter().sum::<usize>() as u64 <= self.limits.credit);
    }
}
