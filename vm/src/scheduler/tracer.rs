//! Tells a tracer what processes wait for, and what they send and receive on links.
//!
//! Waits between the processes of one processor are not reported: native code never leaves its
//! fast path for them.

use occrun_proto::bytecode::{ProcessorId, SiteId};

use super::worker::Worker;
use crate::frame::Frame;
use crate::{Channel, Debt, LinkId, Machine, Meter, Process, ProcessId, Step};

/// Traces the processes of a machine. Times are those of [`Machine::nanos`].
///
/// Its methods are called on any thread, perhaps under the embedder's locks, so they must call
/// neither the embedder nor the machine.
pub trait Tracer: Send + Sync + std::fmt::Debug {
    /// The program's entry, or a placement, starts.
    fn started(&self, now: u64, processor: Option<ProcessorId>);

    /// It has terminated.
    fn finished(&self, now: u64, processor: Option<ProcessorId>);

    /// A process asks for something that it may have to wait for.
    fn asked(&self, now: u64, question: Question<'_>);

    /// A process may go on. Unless it is `done`, it has only settled its debt or lost its link,
    /// and will ask again. It may be one that never asked.
    fn answered(&self, now: u64, process: ProcessId, done: bool);

    /// A meter for a link that has both ends here, unless it must be told of each transfer. See
    /// [`Machine::bypass`].
    fn meter(&self, link: LinkId) -> Option<Box<dyn Meter>>;
}

/// Who asks for what, and where.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Question<'a> {
    pub process: ProcessId,
    pub processor: Option<ProcessorId>,
    pub site: Option<SiteId>,
    pub debt: Option<Debt>,
    pub want: Want<'a>,
}

/// What a process asks for.
#[derive(Clone, Copy, Debug)]
pub enum Want<'a> {
    /// To output an item on a link.
    Output {
        /// The link.
        link: LinkId,
        /// The item's size.
        bytes: usize,
        /// Whether the item ends its message.
        last: bool,
    },
    /// To input an item from a link.
    Input {
        /// The link.
        link: LinkId,
        /// How many bytes it takes; none if it only looks.
        bytes: usize,
    },
    /// An output on any guard of an `ALT`, among which are these links.
    Alternation(&'a [LinkId]),
    /// A time.
    Timer,
    /// That the outputs which it has run ahead of are taken.
    Settlement,
    /// The end of its `PLACED PAR` or, if it has stopped, nothing.
    Nothing,
}

impl Want<'_> {
    /// What a process at an input or output on a link asks for.
    pub(crate) fn transfer(link: LinkId, process: &Process, outputs: bool) -> Want<'static> {
        let bytes = if process.holds() {
            0
        } else {
            process.remaining()
        };
        let last = !process.has_more();
        match outputs {
            true => Want::Output { link, bytes, last },
            false => Want::Input { link, bytes },
        }
    }
}

/// How the latest run of native code ended. The request that ended it is made at the same time, which
/// spares a reading of the clock.
#[derive(Clone, Copy)]
pub(crate) struct RunEnd {
    pub(crate) frame: Frame,
    pub(crate) nanos: u64,
}

impl Machine {
    /// Tells the tracer that the process of this frame may go on.
    pub(crate) fn answer(&self, frame: Frame, done: bool) {
        if let Some(tracer) = &self.tracer {
            tracer.answered(self.nanos(), ProcessId(frame.address()), done);
        }
    }
}

impl Worker<'_> {
    /// Tells the tracer what a process asks for. It must not have been handed on yet.
    pub(crate) fn ask<'a>(&self, process: &Process, want: impl FnOnce(&Process) -> Want<'a>) {
        let Some(tracer) = &self.machine.tracer else {
            return;
        };
        let now = match self.run_end.take() {
            Some(end) if end.frame == process.frame => end.nanos,
            _ => self.machine.nanos(),
        };
        let question = Question {
            process: process.id(),
            processor: self.machine.processor_of(process.frame),
            site: process.site(),
            debt: process.debt,
            want: want(process),
        };
        tracer.asked(now, question);
    }

    /// Tells the tracer of an `ALT`, unless it waits only for its own processor.
    pub(crate) fn ask_guards(&self, process: &Process, channels: &[Channel], timer: bool) {
        let links: Vec<LinkId> = channels.iter().filter_map(|c| c.traced()).collect();
        if !links.is_empty() {
            self.ask(process, |_| Want::Alternation(&links));
        } else if timer {
            self.ask(process, |_| Want::Timer);
        }
    }

    /// Tells the tracer of an item of no bytes, which needs no link but may end a message.
    pub(crate) fn pass_empty_item(&self, process: &Process, outputs: bool) {
        if outputs && let Some(link) = process.channel().and_then(Channel::traced) {
            self.ask(process, |process| Want::transfer(link, process, true));
            self.machine.answer(process.frame, true);
        }
    }

    /// Hands a process to the embedder, and gives it back unless the embedder holds it.
    pub(crate) fn hand_over<'a>(
        &self,
        process: Process,
        want: impl FnOnce(&Process) -> Want<'a>,
        embedder: impl FnOnce(Process) -> Step,
    ) -> Option<Process> {
        self.ask(&process, want);
        self.take_back(embedder(process))
    }

    pub(crate) fn take_back(&self, step: Step) -> Option<Process> {
        let (process, done) = match step {
            Step::Done(process) => (process.done(), true),
            Step::Retry(process) => (process, false),
            Step::Held => return None,
        };
        self.machine.answer(process.frame, done);
        Some(process)
    }

    /// Asks whether a process in debt may go on with its `ALT`. If not, it settles.
    pub(crate) fn alternate(&self, process: Process) -> Option<Process> {
        let alternate = |process| self.machine.embedder.alternate(self.machine, process);
        self.hand_over(process, |_| Want::Settlement, alternate)
    }

    /// Has the embedder hold a process until its debt is settled.
    pub(crate) fn settle(&self, process: Process) -> Option<Process> {
        let settle = |process| self.machine.embedder.settle(self.machine, process);
        self.hand_over(process, |_| Want::Settlement, settle)
    }
}
