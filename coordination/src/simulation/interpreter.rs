//! Runs a program's roles on the simulated nodes, making the requests that the VM would.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use fastrand::Rng;
use occrun_proto::acceptance::Clause;
use occrun_proto::bytecode::{ErrorMode, Failure, FaultKind, PlacedParId, SiteId};
use occrun_proto::job::{self, NodeId, Snapshot};

use super::code::Code;
use super::process::{Item, Kind, Process, Totals, scalar};
use super::program::{KEYBOARD, Op, Program, Protocol, RoleId, SCALARS, byte};
use super::reference::{Deed, Reference};
use super::scheduler::{Scheduler, Scope, Task, Word};
use crate::link::{Limits, RunAhead, Settings};
use crate::node::Node;
use crate::runtime::{LinkId, Runtime, Step, Ticket};

/// A guard's word, and its link.
type Guard = (usize, Option<LinkId>);

/// A role that has started.
struct Role {
    node: usize,
    scope: Scope,
    parent: Parent,
    position: usize,
    /// Whether its operation is over once its items are.
    is_busy: bool,
    /// What is left of its input or output.
    items: VecDeque<Item>,
    /// The guards of its `ALT` that it has input from.
    served: BTreeSet<usize>,
    /// While it waits in an `ALT`: itself, and its guards.
    alternation: Option<(Process, Vec<Guard>)>,
    /// While it waits for its branches: itself, and how many they are.
    branches: Option<(Process, usize)>,
}

enum Parent {
    Protocols(Ticket),
    Par(RoleId),
}

/// One node: the real protocols, on the stand-in for the VM.
pub(super) struct SimulatedNode {
    pub(super) vm: Scheduler,
    pub(super) protocols: Node<Scheduler>,
}

pub(super) struct Interpreter<'a> {
    program: &'a Program,
    pub(super) code: Rc<Code>,
    pub(super) nodes: Vec<SimulatedNode>,
    pub(super) totals: Rc<RefCell<Totals>>,
    roles: Vec<Option<Role>>,
    rng: Rng,
    /// The plain run, no further on than the real one. Large programs do without.
    pub(super) reference: Option<Reference<'a>>,
    deeds: BTreeSet<Deed>,
    pub(super) ran_ahead: bool,
    pub(super) effort: Effort,
}

/// What has been done that takes time.
#[derive(Clone, Copy, Default)]
pub(super) struct Effort {
    pub(super) guards: u64,
    pub(super) computations: u64,
}

impl<'a> Interpreter<'a> {
    pub(super) fn new(program: &'a Program, run_ahead: RunAhead, limits: Limits, rng: Rng) -> Self {
        let (code, nodes) = (Rc::new(Code::of(program)), program.nodes);
        let simulated = |node| {
            let settings = Settings {
                node: NodeId(node),
                nodes,
                run_ahead,
                limits,
            };
            SimulatedNode {
                vm: Scheduler::new(code.clone()),
                protocols: Node::new(settings, ErrorMode::Halt, None),
            }
        };
        let zeros = vec![0; program.protocols.len()];
        Interpreter {
            program,
            nodes: (0..nodes).map(simulated).collect(),
            code,
            totals: Rc::new(RefCell::new(Totals {
                output: zeros.clone(),
                input: zeros,
                is_unchecked: false,
            })),
            roles: program.roles.iter().map(|_| None).collect(),
            rng,
            reference: Some(Reference::new(program)),
            deeds: BTreeSet::new(),
            ran_ahead: false,
            effort: Effort::default(),
        }
    }

    fn role(&mut self, role: RoleId) -> &mut Role {
        self.roles[role].as_mut().unwrap()
    }

    /// Takes a task off a node's queue, and makes one request for it.
    pub(super) fn run_task(&mut self, node: usize, position: usize) {
        let task = self.nodes[node].vm.queue.borrow_mut().remove(position);
        match task {
            Task::Start(role, scope, ticket) => {
                self.start(node, role, scope, Parent::Protocols(ticket));
            }
            Task::Run(process) => self.run(node, process),
            Task::Signalled(role) => self.end_alternation(node, role),
        }
    }

    /// Ends the sleep of one of a node's processes.
    pub(super) fn wake(&mut self, node: usize) {
        let vm = &self.nodes[node].vm;
        let process = vm.sleepers.borrow_mut().swap_remove(0);
        self.deeds.insert((process.role, process.position, None));
        vm.retry(process);
    }

    fn start(&mut self, node: usize, role: RoleId, mut scope: Scope, parent: Parent) {
        let vm = &self.nodes[node].vm;
        if role == self.program.home {
            let declared = KEYBOARD + 1..self.program.protocols.len();
            Rc::make_mut(&mut scope).extend(declared.map(|channel| (channel, vm.new_word())));
        }
        self.roles[role] = Some(Role {
            node,
            scope,
            parent,
            position: 0,
            is_busy: false,
            items: VecDeque::new(),
            served: BTreeSet::new(),
            alternation: None,
            branches: None,
        });
        vm.retry(Process::new(role, &self.totals));
    }

    fn run(&mut self, node: usize, mut process: Process) {
        let (id, program) = (process.role, self.program);
        let role = self.roles[id].as_mut().unwrap();
        if process.item.is_none()
            && let Some(item) = role.items.pop_front()
        {
            process.begin(item);
        }
        if let Some(item) = process.item {
            if item.kind == (Kind::Input { hold: false }) {
                self.deeds.insert((id, role.position, Some(item.channel)));
            }
            let word = role.scope[&item.channel];
            return self.communicate(node, word, process);
        }
        let op = program.roles[id].get(role.position);
        let has_refused = role.is_busy && matches!(op, Some(Op::Refuse(_)));
        if !has_refused {
            role.position += usize::from(std::mem::take(&mut role.is_busy));
        }
        process.position = role.position;
        // Some random programs' `ALT`s are like a `PRI ALT`, which settles first.
        let is_prioritised = self.reference.is_some() && role.position.is_multiple_of(4);
        match program.roles[id].get(role.position) {
            Some(&Op::Output(channel)) => self.transfer(node, process, channel, true),
            Some(&Op::Input(channel)) => {
                self.expect(node, id, channel, None);
                self.transfer(node, process, channel, false);
            }
            Some(&Op::Refuse(channel)) if !has_refused => {
                let refused = self.rng.usize(..SCALARS.len());
                self.expect(node, id, channel, Some(refused));
                self.transfer(node, process, channel, false);
                self.role(id).items.truncate(refused + 1);
            }
            Some(&Op::Peek(channel)) => {
                role.items.push_back(Item {
                    channel,
                    length: program.protocols[channel].bytes(),
                    kind: Kind::Input { hold: true },
                });
                self.transfer(node, process, channel, false);
            }
            Some(Op::Compute) => {
                self.effort.computations += 1;
                role.is_busy = true;
                self.nodes[node].vm.retry(process);
            }
            Some(Op::Alternation(_) | Op::Serve(_))
                if process.debt.is_some() && !is_prioritised =>
            {
                match self.nodes[node].protocols.links.alternate(process) {
                    Step::Done(process) => self.alternate(node, process),
                    step => self.after(node, step),
                }
            }
            _ if process.debt.is_some() => self.settle(node, process),
            visible => {
                self.check_visible(id);
                self.do_visible(node, process, visible);
            }
        }
    }

    /// Says what an input of a variant protocol accepts: the next message, unless it refuses one
    /// of that message's scalars.
    fn expect(&mut self, node: usize, role: RoleId, channel: usize, refused: Option<usize>) {
        let word = self.role(role).scope[&channel];
        let SimulatedNode { vm, protocols } = &mut self.nodes[node];
        if let (Protocol::Variant(_), Some(link)) =
            (self.program.protocols[channel], vm.link_of(word))
        {
            let start = self.totals.borrow().input[channel];
            let bytes: Vec<_> = (start..start + 5).map(|at| byte(channel, at)).collect();
            let tag = Some(bytes[0] + u8::from(refused == Some(0)));
            let most = scalar(&bytes[1..]) as u32 - u32::from(refused == Some(1));
            let clauses = [
                Clause::Admit(tag),
                Clause::Limit {
                    tag,
                    position: 1,
                    most,
                },
            ];
            protocols.links.expect(link, &clauses.map(Clause::to_bits));
        }
    }

    fn transfer(&mut self, node: usize, process: Process, channel: usize, output: bool) {
        self.add_items(process.role, channel, output);
        self.role(process.role).is_busy = true;
        self.nodes[node].vm.retry(process);
    }

    /// Cuts a message into items.
    fn add_items(&mut self, role: RoleId, channel: usize, output: bool) {
        let lengths = match self.program.protocols[channel] {
            Protocol::Simple(bytes) => vec![bytes],
            Protocol::Variant(bytes) => [&SCALARS[..], &[bytes]].concat(),
            Protocol::Any(mut left) => Vec::from_iter(std::iter::from_fn(|| {
                let length = left.min(self.rng.usize(1..=2 * left.max(1)));
                left -= length;
                (length > 0).then_some(length)
            })),
        };
        let is_variant = matches!(self.program.protocols[channel], Protocol::Variant(_));
        let role = self.role(role);
        for (position, &length) in (1..).zip(&lengths) {
            let more = position < lengths.len();
            let kind = match output {
                true => Kind::Output {
                    more,
                    is_scalar: is_variant && more,
                },
                false => Kind::Input { hold: false },
            };
            role.items.push_back(Item {
                channel,
                length,
                kind,
            });
        }
    }

    fn communicate(&mut self, node: usize, word: usize, mut process: Process) {
        let SimulatedNode { vm, protocols } = &mut self.nodes[node];
        let links = &mut protocols.links;
        let outputs = process.is_output();
        if let Some(link) = vm.link_of(word).filter(|_| self.rng.bool()) {
            let debt = process.debt;
            if links.transfer_at_once(vm, (link, outputs), &mut process) {
                return self.after(node, Step::Done(process));
            }
            assert_eq!(process.debt, debt, "a shortcut that fails changes nothing");
        }
        let step = match vm.link_of(word) {
            Some(link) => links.communicate(vm, (link, outputs), process),
            None if process.debt.is_some() => {
                links.communicate_locally(vm, (word, outputs), process)
            }
            None => return vm.rendezvous(word, process),
        };
        self.after(node, step);
    }

    fn settle(&mut self, node: usize, process: Process) {
        let step = self.nodes[node].protocols.links.settle(process);
        self.after(node, step);
    }

    fn after(&mut self, node: usize, step: Step<Process>) {
        match step {
            Step::Done(process) => {
                self.ran_ahead |= process.debt.is_some();
                self.nodes[node].vm.resume(process);
            }
            Step::Retry(process) => self.nodes[node].vm.retry(process),
            Step::Held => {}
            Step::Shared(process) => panic!("{process:?} found its end taken"),
        }
    }

    /// Whatever others can see a process do, it could have done under plain rendezvous with only
    /// what its partners have really done.
    fn check_visible(&mut self, role: RoleId) {
        let seen = self.role(role).position;
        if let Some(reference) = &mut self.reference {
            reference.run(|deed| self.deeds.contains(&deed));
            let possible = reference.positions[role];
            assert!(
                Some(seen) <= possible,
                "role {role} was seen at {seen}, but could be only at {possible:?}"
            );
        }
    }

    fn do_visible(&mut self, node: usize, process: Process, op: Option<&Op>) {
        let id = process.role;
        let role = self.roles[id].as_mut().unwrap();
        let SimulatedNode { vm, protocols } = &mut self.nodes[node];
        match op {
            Some(Op::Alternation(_) | Op::Serve(_)) => self.alternate(node, process),
            Some(Op::Sleep) => {
                role.is_busy = true;
                vm.sleepers.borrow_mut().push(process);
            }
            Some(Op::Par(branches)) => {
                (role.is_busy, role.branches) = (true, Some((process, branches.len())));
                let scope = role.scope.clone();
                (branches.iter())
                    .for_each(|&b| self.start(node, b, scope.clone(), Parent::Par(id)));
            }
            Some(Op::Placed(roles)) => {
                role.is_busy = true;
                // The larger messages go by the bulk lane.
                let (channels, bytes) = (self.program.protocols.len(), 300 * self.rng.usize(..2));
                let captures = vm.captures(channels, role.scope.clone(), bytes);
                protocols.run_placed_par(vm, PlacedParId(roles[0].0 as u32), captures, process);
            }
            Some(_) => {
                let failure = Failure {
                    kind: FaultKind::Stop,
                    site: SiteId(id as u32),
                    values: vec![],
                    calls: vec![],
                    processor: None,
                };
                protocols.failed(vm, &failure);
            }
            None => self.terminate(node, id),
        }
    }

    fn terminate(&mut self, node: usize, id: RoleId) {
        let role = self.roles[id].take().unwrap();
        if id == self.program.home {
            let declared = role.scope.range(KEYBOARD + 1..);
            declared.for_each(|(_, &word)| self.nodes[node].vm.free(word));
        }
        let SimulatedNode { vm, protocols } = &mut self.nodes[node];
        match role.parent {
            Parent::Protocols(ticket) => protocols.finished(vm, ticket),
            Parent::Par(parent) => {
                let branches = &mut self.roles[parent].as_mut().unwrap().branches;
                match branches.take().unwrap() {
                    (process, 1) => vm.retry(process),
                    (process, count) => *branches = Some((process, count - 1)),
                }
            }
        }
    }

    fn alternate(&mut self, node: usize, process: Process) {
        let id = process.role;
        let role = self.roles[id].as_mut().unwrap();
        let SimulatedNode { vm, protocols } = &mut self.nodes[node];
        let links = &mut protocols.links;
        let op = &self.program.roles[id][role.position];
        let guards = op.guards().unwrap();
        let mut open: Vec<_> = guards.iter().filter(|c| !role.served.contains(c)).collect();
        self.rng.shuffle(&mut open);
        let is_ready = |channel: &&&usize| match vm.link_of(role.scope[channel]) {
            Some(link) => links.ready(vm, link, process.debt),
            None => vm.look(role.scope[channel], |w| matches!(w, Word::Waiting(_))),
        };
        let chosen = open
            .iter()
            .inspect(|_| self.effort.guards += 1)
            .find(is_ready);
        if let Some(&&channel) = chosen {
            let is_last = open.len() == 1;
            role.served.insert(channel);
            role.served.retain(|_| !is_last);
            self.transfer(node, process, channel, false);
            if let Op::Serve(pairs) = op {
                let pair = pairs.iter().find(|pair| pair[0] == channel).unwrap();
                self.add_items(id, pair[1], true);
            }
            self.role(id).is_busy = is_last;
            return;
        }
        let enable = |channel: &usize| {
            let (word, link) = (role.scope[channel], vm.link_of(role.scope[channel]));
            match link {
                Some(link) => (links.enable(vm, (link, process.debt), id))
                    .into_iter()
                    .for_each(|role| vm.signal(role)),
                None => drop(vm.replace(word, Word::Alternative(id))),
            }
            (word, link)
        };
        // Each is enabled now, and disabled later.
        self.effort.guards += 2 * open.len() as u64;
        let enabled = open.into_iter().map(enable).collect();
        role.alternation = Some((process, enabled));
    }

    fn end_alternation(&mut self, node: usize, role: RoleId) {
        let (process, enabled) = self.role(role).alternation.take().unwrap();
        let SimulatedNode { vm, protocols } = &mut self.nodes[node];
        let is_mine = |task: &mut Task| matches!(task, Task::Signalled(other) if *other == role);
        let signals = 1 + vm.queue.borrow_mut().extract_if(.., is_mine).count();
        let taken = enabled.into_iter().filter(|&(word, link)| match link {
            Some(link) => (protocols.links.disable(link, |&other| other == role)).is_none(),
            None if vm.look(word, |word| matches!(word, Word::Alternative(_))) => {
                vm.replace(word, Word::Empty);
                false
            }
            None => true,
        });
        let rule = "each guard is signalled or given back, once";
        assert_eq!(taken.count(), signals, "{rule}");
        vm.retry(process);
    }

    /// Each role on a node, as a processor, at the site of its operation.
    pub(super) fn snapshot(&self, node: usize) -> Snapshot {
        let links = &self.nodes[node].protocols.links;
        let roles = self.roles.iter().enumerate();
        let here = roles.filter_map(|(id, role)| Some((id, role.as_ref()?)));
        let processes = here
            .filter(|(_, role)| role.node == node)
            .map(|(id, role)| {
                let alternating = role.alternation.as_ref().map(|waiting| &waiting.0);
                let process =
                    alternating.or_else(|| links.waiters().find(|other| other.role == id));
                let debt = process.and_then(|process| links.true_position(process.debt?));
                job::Process {
                    processor: Some(id as i32),
                    site: debt.map_or(role.position as u32, |debt| debt.origin.site.0),
                    ..Default::default()
                }
            });
        Snapshot {
            processes: processes.collect(),
            ..Snapshot::default()
        }
    }
}
