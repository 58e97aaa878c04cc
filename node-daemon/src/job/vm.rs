//! The VM as the link protocol's runtime.

use occrun_proto::bytecode::SiteId;
use occrun_vm::{Alternative, Channel, Debt, LinkId, Machine, Process, ProcessId};

use crate::link::{Party, Runtime};

impl Party for Process {
    type Id = ProcessId;

    fn id(&self) -> ProcessId {
        self.id()
    }

    fn site(&self) -> Option<SiteId> {
        self.site()
    }

    fn callers(&self) -> impl Iterator<Item = usize> {
        self.callers()
    }

    fn debt(&self) -> Option<Debt> {
        self.debt()
    }

    fn set_debt(&mut self, debt: Option<Debt>) {
        self.set_debt(debt);
    }

    fn has_more(&self) -> bool {
        self.has_more()
    }

    fn holds(&self) -> bool {
        self.holds()
    }

    fn remaining(&self) -> usize {
        self.remaining()
    }

    fn message(&self) -> &[u8] {
        self.message()
    }

    fn advance(&mut self, bytes: usize) {
        self.advance(bytes);
    }

    fn fill(&mut self, bytes: &[u8]) -> usize {
        self.fill(bytes)
    }
}

impl Runtime for Machine {
    type Process = Process;
    type Alternative = Alternative;
    type Word = Channel;

    fn resume(&self, process: Process) {
        self.resume(process);
    }

    fn retry(&self, process: Process) {
        self.retry(process);
    }

    fn signal(&self, alternative: Alternative) {
        self.signal(alternative);
    }

    fn new_word(&self) -> Channel {
        self.new_channel()
    }

    fn link_of(&self, word: Channel) -> Option<LinkId> {
        word.link()
    }

    fn mark(&self, word: Channel, link: LinkId) {
        self.mark(word, link);
    }

    fn unmark(&self, word: Channel) {
        self.unmark(word);
    }
}
