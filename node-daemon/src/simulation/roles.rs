//! Running a program's roles on the simulated nodes, as the VM would.

use std::collections::{BTreeMap, VecDeque};

use occrun_proto::bytecode::{Direction, Failure, FaultKind, SiteId};
use occrun_proto::job::{self, Failed, NodeId, Snapshot, Stream, Terminated};
use occrun_proto::peer::{Capture, Channel, Loan, Place};
use occrun_vm::LinkId;
use prost::Message;

use super::program::{KEYBOARD, Op, SCREEN};
use super::scheduler::{Item, Kind, Process, Task, Word};
use super::{Node, World};
use crate::link::{LinkKey, Party, Runtime, Step};

/// A guard's word, and its link.
type Guard = (usize, Option<LinkId>);

/// The kinds of message, which go in [`Place::par`].
const START: u32 = 0;
const ENTER: u32 = 1;
const LEAVE: u32 = 2;

#[derive(Debug, Default)]
pub(super) struct Role {
    pub(super) position: usize,
    /// The placements that it is in, outermost first.
    scopes: Vec<Scope>,
    /// What is left of its input or output.
    items: VecDeque<Item>,
    /// The guards of its `ALT` that it has input from.
    served: Vec<usize>,
    /// While it waits in an `ALT`: itself, and its guards.
    alternation: Option<(Process, Vec<Guard>)>,
    is_busy: bool,
    has_ended: bool,
}

#[derive(Clone, Debug)]
struct Scope {
    node: usize,
    words: BTreeMap<usize, usize>,
    borrowed: Vec<(LinkKey, Direction)>,
}

fn direction(output: bool) -> Direction {
    if output {
        Direction::Output
    } else {
        Direction::Input
    }
}

impl World<'_> {
    /// Starts the program, from the first node.
    pub(super) fn start(&mut self) {
        self.nodes[0].links.count_start();
        match self.program.home as usize {
            0 => self.start_roles(),
            home => self.post(0, home, START, 0, Vec::new()),
        }
    }

    fn start_roles(&mut self) {
        let home = self.program.home as usize;
        let node = &mut self.nodes[home];
        let word = |channel| match channel {
            SCREEN if home == 0 => node.links.open_console(&node.vm, Stream::Screen, "screen"),
            KEYBOARD if home == 0 => node.links.open_console(&node.vm, Stream::Keyboard, "keys"),
            _ => node.vm.new_word(),
        };
        let words = (0..self.program.lengths.len())
            .map(word)
            .enumerate()
            .collect();
        let scope = Scope {
            node: home,
            words,
            borrowed: Vec::new(),
        };
        for (index, role) in self.roles.iter_mut().enumerate() {
            role.scopes.push(scope.clone());
            node.vm.retry(Process::new(index, 0, &self.totals));
        }
    }

    pub(super) fn run_task(&mut self, node: usize, task: Task) {
        match task {
            Task::Run(process) => self.run(node, process),
            Task::Signalled(role) => self.end_alternation(node, role),
        }
    }

    /// Makes one request for a process.
    fn run(&mut self, node: usize, mut process: Process) {
        let role = &mut self.roles[process.role];
        if let Some(item) = process
            .item
            .is_none()
            .then(|| role.items.pop_front())
            .flatten()
        {
            process.begin(item);
        }
        if let Some(item) = process.item {
            let word = role.scopes.last().unwrap().words[&item.channel];
            return self.communicate(node, word, process);
        }
        role.position += usize::from(std::mem::take(&mut role.is_busy));
        process.position = role.position;
        match self.program.roles[process.role].get(role.position) {
            Some(&Op::Output(channel)) => self.transfer(node, process, channel, true),
            Some(&Op::Input(channel)) => self.transfer(node, process, channel, false),
            Some(&Op::Peek(channel)) => {
                let length = self.program.lengths[channel];
                role.items.push_back(Item {
                    channel,
                    length,
                    kind: Kind::Input { hold: true },
                });
                self.transfer(node, process, channel, false);
            }
            _ if process.debt.is_some() => self.settle(node, process),
            visible => {
                self.check_visible(process.role);
                self.do_visible(node, process, visible);
            }
        }
    }

    /// Cuts a message into items. The two ends cut it differently.
    fn transfer(&mut self, node: usize, process: Process, channel: usize, output: bool) {
        let role = &mut self.roles[process.role];
        let mut left = self.program.lengths[channel];
        while left > 0 {
            let length = if self.rng.bool() {
                left
            } else {
                self.rng.usize(1..=left)
            };
            left -= length;
            let kind = if output {
                Kind::Output { more: left > 0 }
            } else {
                Kind::Input { hold: false }
            };
            role.items.push_back(Item {
                channel,
                length,
                kind,
            });
        }
        role.is_busy = true;
        self.nodes[node].vm.retry(process);
    }

    fn communicate(&mut self, index: usize, word: usize, mut process: Process) {
        let node = &mut self.nodes[index];
        // A worker takes the shortcut only when nothing else wants it.
        let shortcut = node.vm.link_of(word).filter(|_| self.rng.bool());
        let is_done = shortcut.is_some_and(|link| match process.is_output() {
            true => node.links.output_at_once(link, &mut process),
            false => node.links.input_at_once(link, &mut process),
        });
        let step = match node.vm.link_of(word) {
            _ if is_done => Step::Done(process),
            Some(link) if process.is_output() => node.links.output(&node.vm, link, process),
            Some(link) => node.links.input(&node.vm, link, process),
            None if process.debt.is_some() => return self.settle(index, process),
            None => return node.vm.rendezvous(word, process),
        };
        self.after(index, step);
    }

    fn settle(&mut self, index: usize, process: Process) {
        let node = &mut self.nodes[index];
        let step = node.links.settle(process);
        self.after(index, step);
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
    /// the inputs that have really been made.
    fn check_visible(&mut self, role: usize) {
        let totals = self.totals.borrow();
        self.reference
            .run(|channel| totals.input[channel] / self.program.lengths[channel]);
        let (seen, possible) = (self.roles[role].position, self.reference.positions[role]);
        assert!(
            seen <= possible,
            "role {role} was seen at {seen}, but could be only at {possible}"
        );
    }

    fn do_visible(&mut self, node: usize, process: Process, op: Option<&Op>) {
        let role = process.role;
        match op {
            Some(Op::Alternation(guards)) => self.alternate(node, process, guards),
            Some(Op::Sleep) => {
                self.roles[role].is_busy = true;
                self.nodes[node].sleepers.push(process);
            }
            Some(&Op::Enter(to)) => self.enter(node, role, to as usize),
            Some(Op::Leave) => self.leave(node, role),
            Some(_) => {
                let (kind, site) = (FaultKind::Stop, SiteId(role as u32));
                let failure = Failure {
                    kind,
                    site,
                    values: vec![],
                    calls: vec![],
                    processor: None,
                };
                self.nodes[node].tell(Failed::new(&failure));
            }
            None => {
                self.roles[role].has_ended = true;
                if self.roles.iter().all(|role| role.has_ended) {
                    let is_clear = |node: &Node| node.links.views().all(|link| link.is_console);
                    assert!(
                        self.nodes.iter().all(is_clear),
                        "a link outlived its channel"
                    );
                    self.nodes[node].tell(Terminated {});
                }
            }
        }
    }

    fn alternate(&mut self, index: usize, process: Process, guards: &[usize]) {
        let (node, role) = (&mut self.nodes[index], &mut self.roles[process.role]);
        let mut open: Vec<_> = guards.iter().filter(|c| !role.served.contains(c)).collect();
        self.rng.shuffle(&mut open);
        let words = &role.scopes.last().unwrap().words;
        let ready = open
            .iter()
            .find(|channel| match node.vm.link_of(words[channel]) {
                Some(link) => node.links.ready(&node.vm, link),
                None => matches!(node.vm.words.borrow()[words[channel]], Word::Waiting(_)),
            });
        if let Some(&&channel) = ready {
            let (id, is_last) = (process.role, open.len() == 1);
            role.served.push(channel);
            role.served.retain(|_| !is_last);
            self.transfer(index, process, channel, false);
            self.roles[id].is_busy = is_last;
            return;
        }
        let enable = |channel: &usize| {
            let (word, link) = (words[channel], node.vm.link_of(words[channel]));
            match link {
                Some(link) => assert!(node.links.enable(&node.vm, link, process.role).is_none()),
                None => drop(node.vm.replace(word, Word::Alternative(process.role))),
            }
            (word, link)
        };
        let enabled = open.into_iter().map(enable).collect();
        role.alternation = Some((process, enabled));
    }

    fn end_alternation(&mut self, index: usize, role: usize) {
        let node = &mut self.nodes[index];
        let (process, enabled) = self.roles[role].alternation.take().unwrap();
        let is_mine = |task: &mut Task| matches!(task, Task::Signalled(other) if *other == role);
        let signals = 1 + node.vm.queue.borrow_mut().extract_if(.., is_mine).count();
        let taken = enabled.into_iter().filter(|&(word, link)| match link {
            Some(link) => node.links.disable(link, |&other| other == role).is_none(),
            None if matches!(node.vm.words.borrow()[word], Word::Alternative(_)) => {
                node.vm.replace(word, Word::Empty);
                false
            }
            None => true,
        });
        assert_eq!(
            taken.count(),
            signals,
            "each guard is signalled or given back, once"
        );
        node.vm.retry(process);
    }

    fn enter(&mut self, from: usize, role: usize, to: usize) {
        let outer = self.roles[role].scopes.last().unwrap().clone();
        if to == from {
            self.roles[role].scopes.push(Scope {
                borrowed: Vec::new(),
                ..outer
            });
            return self.go_on(to, role);
        }
        let node = &mut self.nodes[from];
        let lend = |(channel, output)| {
            let (word, to) = (outer.words[&channel], NodeId(to as u32));
            node.links
                .lend(&node.vm, word, direction(output), to, || {
                    format!("{channel}")
                })
                .unwrap()
        };
        let ends = self.program.ends(role, self.roles[role].position);
        let loans = ends.into_iter().map(lend).collect();
        self.post(from, to, ENTER, role, loans);
    }

    fn leave(&mut self, from: usize, role: usize) {
        let scope = self.roles[role].scopes.pop().unwrap();
        let to = self.roles[role].scopes.last().unwrap().node;
        if to == from {
            return self.go_on(to, role);
        }
        let links = &mut self.nodes[from].links;
        let give_back = |(key, end)| links.give_back(key, end, NodeId(to as u32)).unwrap();
        let loans = scope.borrowed.into_iter().map(give_back).collect();
        self.post(from, to, LEAVE, role, loans);
    }

    fn go_on(&mut self, node: usize, role: usize) {
        self.roles[role].is_busy = true;
        self.nodes[node]
            .vm
            .retry(Process::new(role, 0, &self.totals));
    }

    /// Sends a message about placements. Some are large, and go by the bulk lane.
    fn post(&mut self, from: usize, to: usize, kind: u32, role: usize, loans: Vec<Loan>) {
        let channels = loans.into_iter().map(|loan| Channel {
            elements: vec![],
            loan: Some(loan),
        });
        let value = self.rng.bool().then(|| vec![0; 300]);
        let place = Place {
            run: role as u64,
            par: kind,
            captures: vec![Capture {
                dimensions: vec![],
                value,
            }],
            channels: channels.collect(),
            ..Place::default()
        };
        let node = &mut self.nodes[from];
        node.links
            .send_message(&node.vm, NodeId(to as u32), &place.encode_to_vec());
    }

    pub(super) fn take_message(&mut self, from: usize, to: usize, message: &[u8]) {
        let place = Place::decode(message).unwrap();
        let (role, node, from) = (place.run as usize, &mut self.nodes[to], NodeId(from as u32));
        let loans = place.channels.iter().flat_map(|channel| &channel.loan);
        match place.par {
            START => return self.start_roles(),
            ENTER => {
                let mut scope = Scope {
                    node: to,
                    words: BTreeMap::new(),
                    borrowed: Vec::new(),
                };
                let ends = self.program.ends(role, self.roles[role].position);
                for (loan, (channel, output)) in loans.zip(ends) {
                    scope
                        .words
                        .insert(channel, node.links.borrow(&node.vm, from, loan).unwrap());
                    scope.borrowed.push((LinkKey(loan.link), direction(output)));
                }
                self.roles[role].scopes.push(scope);
            }
            _ => loans.for_each(|loan| node.links.reclaim(&node.vm, from, loan).unwrap()),
        }
        self.go_on(to, role);
    }

    /// Each role on a node, as a processor, at the site of its operation.
    pub(super) fn snapshot(&self, node: usize) -> Snapshot {
        let is_here =
            |role: &Role| !role.has_ended && role.scopes.last().is_some_and(|s| s.node == node);
        let roles = self
            .roles
            .iter()
            .enumerate()
            .filter(|(_, role)| is_here(role));
        let processes = roles.map(|(id, role)| {
            let debt = self.nodes[node]
                .links
                .debtors()
                .find(|debtor| debtor.0.id() == id);
            let site = debt.map_or(role.position as u32, |debt| debt.2.site.0);
            job::Process {
                processor: Some(id as i32),
                site,
                ..Default::default()
            }
        });
        Snapshot {
            processes: processes.collect(),
            ..Snapshot::default()
        }
    }
}
