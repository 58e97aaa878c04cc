//! A stand-in for the VM: a run queue and channel words, with processes that check their bytes.

use std::cell::RefCell;
use std::rc::Rc;

use occrun_proto::bytecode::SiteId;
use occrun_vm::{Debt, LinkId};

use super::program::byte;
use crate::link::{Party, Runtime};

/// How many bytes each channel has been given by outputs, and has given to inputs.
#[derive(Debug, Default)]
pub(super) struct Totals {
    pub(super) output: Vec<usize>,
    pub(super) input: Vec<usize>,
    /// Whether inputs accept any bytes.
    pub(super) is_unchecked: bool,
}

/// One item of a message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub(super) channel: usize,
    pub(super) length: usize,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Output { more: bool },
    Input { hold: bool },
}

#[derive(Debug)]
pub(super) struct Process {
    pub(super) role: usize,
    pub(super) position: usize,
    pub(super) debt: Option<Debt>,
    /// The item that it is at, and its bytes.
    pub(super) item: Option<Item>,
    bytes: Vec<u8>,
    done: usize,
    totals: Rc<RefCell<Totals>>,
}

impl Process {
    pub(super) fn new(role: usize, position: usize, totals: &Rc<RefCell<Totals>>) -> Process {
        let totals = totals.clone();
        Process {
            role,
            position,
            debt: None,
            item: None,
            bytes: Vec::new(),
            done: 0,
            totals,
        }
    }

    pub(super) fn begin(&mut self, item: Item) {
        let totals = self.totals.borrow();
        let counts = if self.outputs(item) {
            &totals.output
        } else {
            &totals.input
        };
        let start = counts[item.channel];
        self.bytes = (start..start + item.length)
            .map(|at| byte(item.channel, at))
            .collect();
        (self.item, self.done) = (Some(item), 0);
    }

    fn outputs(&self, item: Item) -> bool {
        matches!(item.kind, Kind::Output { .. })
    }

    pub(super) fn is_output(&self) -> bool {
        self.item.is_some_and(|item| self.outputs(item))
    }
}

impl Party for Process {
    type Id = usize;

    fn id(&self) -> usize {
        self.role
    }

    fn site(&self) -> Option<SiteId> {
        Some(SiteId(self.position as u32))
    }

    fn callers(&self) -> impl Iterator<Item = usize> {
        std::iter::empty()
    }

    fn debt(&self) -> Option<Debt> {
        self.debt
    }

    fn set_debt(&mut self, debt: Option<Debt>) {
        self.debt = debt;
    }

    fn has_more(&self) -> bool {
        self.item
            .is_some_and(|item| item.kind == Kind::Output { more: true })
    }

    fn holds(&self) -> bool {
        self.item
            .is_some_and(|item| item.kind == Kind::Input { hold: true })
    }

    fn remaining(&self) -> usize {
        self.bytes.len() - self.done
    }

    fn message(&self) -> &[u8] {
        &self.bytes[self.done..]
    }

    fn advance(&mut self, bytes: usize) {
        self.done += bytes;
        self.totals.borrow_mut().output[self.item.unwrap().channel] += bytes;
    }

    fn fill(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len().min(self.remaining());
        let expected = &self.bytes[self.done..][..count];
        let is_right = &bytes[..count] == expected || self.totals.borrow().is_unchecked;
        assert!(is_right, "bytes were lost, repeated or reordered");
        self.done += count;
        if !self.holds() {
            self.totals.borrow_mut().input[self.item.unwrap().channel] += count;
        }
        count
    }
}

#[derive(Debug, Default)]
pub(super) enum Word {
    #[default]
    Empty,
    Link(LinkId),
    Waiting(Process),
    /// The `ALT` of this role waits.
    Alternative(usize),
}

#[derive(Debug)]
pub(super) enum Task {
    Run(Process),
    /// The `ALT` of this role has been signalled.
    Signalled(usize),
}

#[derive(Debug, Default)]
pub(super) struct Scheduler {
    pub(super) words: RefCell<Vec<Word>>,
    pub(super) queue: RefCell<Vec<Task>>,
}

impl Scheduler {
    /// A process comes to a word that is no link.
    pub(super) fn rendezvous(&self, word: usize, process: Process) {
        let (mut output, mut input) = match self.replace(word, Word::Empty) {
            Word::Waiting(partner) if process.is_output() => (process, partner),
            Word::Waiting(partner) => (partner, process),
            other => {
                if let Word::Alternative(role) = other {
                    self.signal(role);
                }
                self.replace(word, Word::Waiting(process));
                return;
            }
        };
        if input.holds() && output.remaining() < input.remaining() {
            // The VM holds only an item that is whole, so there is nothing here to check.
            input.done = input.bytes.len();
        }
        let count = input.fill(output.message());
        if !input.holds() {
            output.advance(count);
        }
        for process in [output, input] {
            if process.remaining() == 0 {
                self.resume(process);
            } else {
                self.replace(word, Word::Waiting(process));
            }
        }
    }

    pub(super) fn replace(&self, word: usize, new: Word) -> Word {
        std::mem::replace(&mut self.words.borrow_mut()[word], new)
    }
}

impl Runtime for Scheduler {
    type Process = Process;
    type Alternative = usize;
    type Word = usize;

    fn resume(&self, mut process: Process) {
        assert_eq!(process.remaining(), 0);
        process.item = None;
        self.retry(process);
    }

    fn retry(&self, process: Process) {
        self.queue.borrow_mut().push(Task::Run(process));
    }

    fn signal(&self, role: usize) {
        self.queue.borrow_mut().push(Task::Signalled(role));
    }

    fn new_word(&self) -> usize {
        let mut words = self.words.borrow_mut();
        words.push(Word::Empty);
        words.len() - 1
    }

    fn link_of(&self, word: usize) -> Option<LinkId> {
        match self.words.borrow()[word] {
            Word::Link(link) => Some(link),
            _ => None,
        }
    }

    fn mark(&self, word: usize, link: LinkId) {
        match self.replace(word, Word::Link(link)) {
            Word::Empty => {}
            Word::Waiting(process) => self.retry(process),
            Word::Alternative(role) => self.signal(role),
            Word::Link(_) => panic!("a word was marked twice"),
        }
    }

    fn unmark(&self, word: usize) {
        assert!(matches!(self.replace(word, Word::Empty), Word::Link(_)));
    }
}
