//! A stand-in for the VM: a run queue and channel words.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use occrun_proto::bytecode::{ConsoleChannel, PlacedPar, PlacedParId, Placement};

use super::code::{CHANNELS, Code};
use super::process::Process;
use super::program::{MAIN, RoleId};
use crate::runtime::{self, LinkId, Party, Runtime, StartError, Ticket};

#[derive(Debug, Default)]
pub(super) enum Word {
    #[default]
    Empty,
    Link(LinkId),
    Waiting(Process),
    /// The `ALT` of this role waits.
    Alternative(RoleId),
    /// Its scope has ended, so any use is a fault.
    Freed,
}

/// The word of each channel that a role can name.
pub(super) type Scope = Rc<BTreeMap<usize, usize>>;

type Words = Rc<RefCell<Vec<Word>>>;

#[derive(Debug)]
pub(super) enum Task {
    Start(RoleId, Scope, Ticket),
    Run(Process),
    /// The `ALT` of this role has been signalled.
    Signalled(RoleId),
}

pub(super) struct Scheduler {
    code: Rc<Code>,
    words: Words,
    pub(super) queue: RefCell<Vec<Task>>,
    pub(super) sleepers: RefCell<Vec<Process>>,
}

pub(super) struct Captures {
    dimensions: [[u64; 1]; 2],
    scope: Scope,
    value: Vec<u8>,
    words: Words,
    own: Vec<usize>,
}

impl Scheduler {
    pub(super) fn new(code: Rc<Code>) -> Scheduler {
        Scheduler {
            code,
            words: Words::default(),
            queue: RefCell::default(),
            sleepers: RefCell::default(),
        }
    }

    pub(super) fn captures(&self, channels: usize, scope: Scope, value_bytes: usize) -> Captures {
        Captures {
            dimensions: [[channels as u64], [value_bytes as u64]],
            scope,
            value: vec![0; value_bytes],
            words: self.words.clone(),
            own: Vec::new(),
        }
    }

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
            input.stop_looking();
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

    pub(super) fn look<T>(&self, word: usize, look: impl FnOnce(&Word) -> T) -> T {
        let word = &self.words.borrow()[word];
        assert!(!matches!(word, Word::Freed), "a freed word was read");
        look(word)
    }

    pub(super) fn replace(&self, word: usize, new: Word) -> Word {
        let old = std::mem::replace(&mut self.words.borrow_mut()[word], new);
        assert!(!matches!(old, Word::Freed), "a freed word was written");
        old
    }

    pub(super) fn free(&self, word: usize) {
        let old = self.replace(word, Word::Freed);
        assert!(matches!(old, Word::Empty), "{old:?} outlived its channel");
    }
}

fn new_word(words: &Words) -> usize {
    let mut words = words.borrow_mut();
    words.push(Word::Empty);
    words.len() - 1
}

impl runtime::Captures<usize> for Captures {
    fn dimensions(&self, capture: u32) -> Option<&[u64]> {
        Some(self.dimensions.get(capture as usize)?)
    }

    fn value(&self, capture: u32) -> Option<&[u8]> {
        (capture != CHANNELS).then_some(&self.value)
    }

    fn value_mut(&mut self, capture: u32) -> Option<&mut [u8]> {
        (capture != CHANNELS).then_some(&mut self.value)
    }

    fn channel(&self, _: u32, element: u64) -> Option<usize> {
        self.scope.get(&(element as usize)).copied()
    }

    fn set_channel(&mut self, _: u32, element: u64, word: usize) -> Option<()> {
        Rc::make_mut(&mut self.scope).insert(element as usize, word);
        Some(())
    }

    fn new_channel(&mut self) -> usize {
        self.own.push(new_word(&self.words));
        self.own[self.own.len() - 1]
    }
}

impl Drop for Captures {
    fn drop(&mut self) {
        for &word in &self.own {
            self.words.borrow_mut()[word] = Word::Freed;
        }
    }
}

impl Runtime for Scheduler {
    type Process = Process;
    type Alternative = RoleId;
    type Word = usize;
    type Captures = Captures;

    fn resume(&self, mut process: Process) {
        assert_eq!(process.remaining(), 0);
        process.item = None;
        self.retry(process);
    }

    fn retry(&self, process: Process) {
        self.queue.borrow_mut().push(Task::Run(process));
    }

    fn signal(&self, role: RoleId) {
        self.queue.borrow_mut().push(Task::Signalled(role));
    }

    fn is_quiescent(&self) -> bool {
        self.queue.borrow().is_empty() && self.sleepers.borrow().is_empty()
    }

    /// The VM's workers stop only when they notice, so the protocols may not rely on this.
    fn stop(&self) {}

    fn new_word(&self) -> usize {
        new_word(&self.words)
    }

    fn link_of(&self, word: usize) -> Option<LinkId> {
        self.look(word, |word| match *word {
            Word::Link(link) => Some(link),
            _ => None,
        })
    }

    fn mark(&self, word: usize, link: LinkId) {
        match self.replace(word, Word::Link(link)) {
            Word::Empty => {}
            Word::Waiting(process) => self.retry(process),
            Word::Alternative(role) => self.signal(role),
            other => panic!("{other:?} was marked"),
        }
    }

    fn unmark(&self, word: usize) {
        assert!(matches!(self.replace(word, Word::Empty), Word::Link(_)));
    }

    fn console_channels(&self) -> Option<&[ConsoleChannel]> {
        Some(&[ConsoleChannel::Screen, ConsoleChannel::Keyboard])
    }

    fn start_entry(&self, words: &[usize], ticket: Ticket) -> Result<(), StartError> {
        let scope = Rc::new(words.iter().copied().enumerate().collect());
        (self.queue.borrow_mut()).push(Task::Start(MAIN, scope, ticket));
        Ok(())
    }

    fn placed(&self, par: PlacedParId) -> Option<&PlacedPar> {
        self.code.placed.get(&par)
    }

    fn new_captures(&self, _: &PlacedPar, dimensions: &[Vec<u64>]) -> Result<Captures, StartError> {
        match dimensions.concat()[..] {
            [channels @ ..100_000, bytes @ ..1000] => {
                Ok(self.captures(channels as usize, Scope::default(), bytes as usize))
            }
            _ => Err(StartError("these are not the captures".into())),
        }
    }

    fn start_placement(
        &self,
        placement: &Placement,
        captures: &Arc<Captures>,
        ticket: Ticket,
    ) -> Result<(), StartError> {
        let (role, scope) = (placement.processor.0 as RoleId, captures.scope.clone());
        (self.queue.borrow_mut()).push(Task::Start(role, scope, ticket));
        Ok(())
    }
}
