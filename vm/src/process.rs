//! A process that is between two runs of its code.

use std::ptr::NonNull;

use occrun_proto::bytecode::{Failure, SiteId};

use crate::channel::{Channel, Debt};
use crate::context::stack::Preempted;
use crate::frame::{Frame, Transfer};
use crate::native::{Point, Request};

/// Tells the live processes of a machine apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessId(pub(crate) usize);

/// The sole right to let a suspended process go on. If it is dropped, the process never does.
#[derive(Debug)]
pub struct Process {
    pub(crate) frame: Frame,
    pub(crate) action: Action,
    pub(crate) debt: Option<Debt>,
    /// How many bytes of a word have been transferred.
    progress: u8,
}

/// What a process does next.
#[derive(Debug)]
pub(crate) enum Action {
    /// Run its code, from the address in its frame.
    Continue,
    /// Have the runtime do something, then continue.
    Request(NonNull<Point>),
    /// Go on from the middle of a loop.
    Preempted(Box<Preempted>),
    /// Report an error and stop.
    Fail(Box<Failure>),
}

// SAFETY: a suspended process is touched only through this handle, and points never change.
unsafe impl Send for Process {}

impl Process {
    pub(crate) fn new(frame: Frame, action: Action, debt: Option<Debt>) -> Process {
        Process {
            frame,
            action,
            debt,
            progress: 0,
        }
    }

    /// The process, with its request done.
    pub(crate) fn done(self) -> Process {
        match self.action {
            Action::Request(_) => Process::new(self.frame, Action::Continue, self.debt),
            _ => self,
        }
    }

    pub(crate) fn point<'code>(&self) -> Option<&'code Point> {
        match self.action {
            // SAFETY: points live as long as the machine.
            Action::Request(point) => Some(unsafe { point.as_ref() }),
            _ => None,
        }
    }

    /// Its id, which a [`Snapshot`](crate::Snapshot) shows for as long as the embedder holds it.
    pub fn id(&self) -> ProcessId {
        ProcessId(self.frame.address())
    }

    /// Where it is in the source, unless it is terminating.
    pub fn site(&self) -> Option<SiteId> {
        match &self.action {
            Action::Preempted(preempted) => Some(preempted.site),
            Action::Fail(failure) => Some(failure.site),
            _ => self.point()?.site,
        }
    }

    /// Where the calls and `PAR`s that lead to it will go on, innermost first. See
    /// [`Machine::site_at`](crate::Machine::site_at).
    pub fn callers(&self) -> impl Iterator<Item = usize> {
        self.frame.ancestors().map(Frame::resume)
    }

    /// The channel that it inputs from or outputs on, if it does either.
    pub fn channel(&self) -> Option<Channel> {
        self.point()?
            .request
            .is_communication()
            .then(|| self.frame.channel())
    }

    /// Its debt.
    pub fn debt(&self) -> Option<Debt> {
        self.debt
    }

    /// Sets or clears its debt, which stays with it until the embedder changes it again.
    pub fn set_debt(&mut self, debt: Option<Debt>) {
        self.debt = debt;
    }

    /// Whether it outputs an item that another item of the same message follows.
    pub fn has_more(&self) -> bool {
        matches!(self.request(), Some(Request::Output { more: true, .. }))
    }

    /// Whether its input only looks: the bytes stay on the link, for it to input again.
    pub fn holds(&self) -> bool {
        matches!(self.request(), Some(Request::Input { hold: true, .. }))
    }

    /// How many bytes of its input or output are still to be transferred.
    pub fn remaining(&self) -> usize {
        self.rest().bytes
    }

    /// The bytes of its output that are still to be transferred.
    pub fn message(&self) -> &[u8] {
        let Some(Request::Output { .. }) = self.request() else {
            return &[];
        };
        let rest = self.rest();
        // SAFETY: the code gave this range, and the usage rules keep it unchanged while the
        // process is suspended.
        unsafe { std::slice::from_raw_parts(rest.address, rest.bytes) }
    }

    /// The value that it outputs, without sign, if its item is a word.
    pub fn scalar(&self) -> Option<u64> {
        let Request::Output { word, .. } = self.request()? else {
            return None;
        };
        word.map(|bytes| self.frame.data() & (u64::MAX >> (64 - 8 * bytes)))
    }

    /// Notes that some bytes have been transferred, at most those that remain.
    pub fn advance(&mut self, bytes: usize) {
        let bytes = bytes.min(self.remaining());
        match self.request() {
            Some(Request::Output { word: None, .. } | Request::Input { word: None, .. }) => {
                self.frame.set_transfer(self.frame.transfer().after(bytes));
            }
            _ => self.progress += bytes as u8,
        }
    }

    /// Gives its input as many of the bytes as it still wants, and says how many that was.
    pub fn fill(&mut self, bytes: &[u8]) -> usize {
        let Some(Request::Input { .. }) = self.request() else {
            return 0;
        };
        let rest = self.rest();
        let count = rest.bytes.min(bytes.len());
        // SAFETY: the source has `count` bytes, and only this handle writes the destination.
        unsafe { rest.write(bytes.as_ptr(), count) };
        self.advance(count);
        count
    }

    fn request<'code>(&self) -> Option<&'code Request> {
        self.point().map(|point| &point.request)
    }

    fn rest(&self) -> Transfer {
        match self.request() {
            Some(Request::Output { word, .. } | Request::Input { word, .. }) => match word {
                Some(bytes) => self.frame.word_transfer(*bytes).after(self.progress.into()),
                None => self.frame.transfer(),
            },
            _ => Transfer::EMPTY,
        }
    }
}
