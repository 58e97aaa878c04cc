//! Lists of runnable processes, linked through their frames.

use crate::frame::Frame;

/// Processes on their way from one worker to another, in order.
#[derive(Debug)]
pub(crate) struct Batch {
    first: Frame,
    last: Frame,
}

impl Batch {
    pub(crate) fn of(frame: Frame) -> Batch {
        frame.set_next(0);
        Batch {
            first: frame,
            last: frame,
        }
    }

    /// The frames from one to another, which are linked already.
    pub(crate) fn linked(first: Frame, last: Frame) -> Batch {
        last.set_next(0);
        Batch { first, last }
    }

    /// Turns round a list that has its latest process first.
    pub(crate) fn reversed(latest: Frame) -> Batch {
        let frames = chain(latest.next());
        let mut batch = Batch::of(latest);
        for frame in frames {
            frame.set_next(batch.first.address());
            batch.first = frame;
        }
        batch
    }

    pub(crate) fn frames(&self) -> impl Iterator<Item = Frame> + use<> {
        chain(self.first.address())
    }
}

/// The frames of a list. It has read a frame's `next` by the time that it gives the frame.
pub(crate) fn chain(first: usize) -> impl Iterator<Item = Frame> {
    // SAFETY: a list holds live frames and ends with zero.
    let at = |address: usize| (address != 0).then(|| unsafe { Frame::at(address) });
    std::iter::successors(at(first), move |frame| at(frame.next()))
}

/// A worker's private queue, which native code also pushes and pops.
///
/// `head` comes first, as `next` does in a header. So an empty queue is its own `tail`, and a push
/// needs no test. The queue must not move once it is [reset](RunQueue::reset).
#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct RunQueue {
    pub(crate) head: usize,
    pub(crate) tail: usize,
}

impl RunQueue {
    /// A long queue is shared a part at a time, so that counting it stays cheap.
    const MOST_COUNTED: usize = 4096;

    pub(crate) fn reset(&mut self) {
        self.head = 0;
        self.tail = std::ptr::from_mut(self) as usize;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.head == 0
    }

    pub(crate) fn frames(&self) -> impl Iterator<Item = Frame> + use<> {
        chain(self.head)
    }

    pub(crate) fn push_back(&mut self, frame: Frame) {
        self.append(Batch::of(frame));
    }

    pub(crate) fn append(&mut self, batch: Batch) {
        if self.is_empty() {
            self.head = batch.first.address();
        } else {
            // SAFETY: the tail of a queue that is not empty is a frame.
            unsafe { Frame::at(self.tail) }.set_next(batch.first.address());
        }
        self.tail = batch.last.address();
    }

    pub(crate) fn push_front(&mut self, frame: Frame) {
        if self.is_empty() {
            self.tail = frame.address();
        }
        frame.set_next(self.head);
        self.head = frame.address();
    }

    pub(crate) fn pop_front(&mut self) -> Option<Frame> {
        // SAFETY: the head of a queue that is not empty is a frame.
        let first = (!self.is_empty()).then(|| unsafe { Frame::at(self.head) })?;
        self.cut_after(first);
        Some(first)
    }

    /// Takes the first of `parts` equal parts, and at least one process.
    pub(crate) fn take_part(&mut self, parts: usize) -> Option<Batch> {
        let count = self
            .frames()
            .take(Self::MOST_COUNTED)
            .count()
            .div_ceil(parts);
        let (first, last) = (self.frames().next()?, self.frames().take(count).last()?);
        self.cut_after(last);
        Some(Batch::linked(first, last))
    }

    pub(crate) fn take_all(&mut self) -> Option<Batch> {
        let first = self.frames().next()?;
        // SAFETY: the tail of a queue that is not empty is a frame.
        let last = unsafe { Frame::at(self.tail) };
        self.reset();
        Some(Batch { first, last })
    }

    fn cut_after(&mut self, last: Frame) {
        match last.next() {
            0 => self.reset(),
            next => self.head = next,
        }
    }
}
