//! Stand-ins for processes that need the runtime's help before their code goes on.
//!
//! A task starts with a header, so it waits in a run queue like a frame. Its code is a stub that
//! returns to the worker, and its `up` is the process's frame.

use occrun_proto::bytecode::SiteId;

use super::alternation::Alternation;
use crate::Process;
use crate::frame::{Frame, Header, Tag};
use crate::native::Code;
use crate::process::Action;

/// The `data` of a task that is a [`Parked`].
const PARKED: u64 = 0;
/// The `data` of a task that is an [`Alternation`].
pub(crate) const ALTERNATION: u64 = 1;

#[repr(C)]
struct Parked {
    header: Header,
    process: Process,
}

/// What came off a run queue.
pub(crate) enum Runnable {
    Process(Process),
    Alternation(Box<Alternation>),
}

pub(crate) fn header(code: &Code, kind: u64) -> Header {
    Header {
        next: 0,
        resume: code.task_stub,
        data: kind,
        up: 0,
    }
}

/// What to put in a run queue for a process.
pub(crate) fn enqueueable(code: &Code, process: Process) -> Frame {
    if matches!(process.action, Action::Continue) && process.debt.is_none() {
        return process.frame;
    }
    let header = Header {
        up: process.frame.address(),
        ..header(code, PARKED)
    };
    // SAFETY: the box starts with a header, and lives until `open`.
    unsafe { Frame::at(Box::into_raw(Box::new(Parked { header, process })) as usize) }
}

/// Takes over what came off a run queue.
pub(crate) fn open(code: &Code, frame: Frame) -> Runnable {
    if frame.resume() != code.task_stub {
        return Runnable::Process(Process::new(frame, Action::Continue, None));
    }
    // SAFETY: a task is a box of the type that its `data` names, and is enqueued once.
    unsafe {
        match frame.data() {
            PARKED => Runnable::Process(Box::from_raw(frame.address() as *mut Parked).process),
            _ => Runnable::Alternation(Box::from_raw(frame.address() as *mut Alternation)),
        }
    }
}

pub(crate) fn process_frame(code: &Code, frame: Frame) -> Frame {
    frame
        .parent()
        .filter(|_| frame.resume() == code.task_stub)
        .unwrap_or(frame)
}

/// The tag of the process that an entry of a run queue stands for.
pub(crate) fn tag(code: &Code, frame: Frame) -> Tag {
    process_frame(code, frame).tag()
}

/// The frame of the process that an entry of a run queue stands for, and where it is.
pub(crate) fn position(code: &Code, frame: Frame) -> (Frame, Option<SiteId>) {
    let process = process_frame(code, frame);
    if process != frame && frame.data() == PARKED {
        // SAFETY: as in `open`, and the queue's worker is paused.
        let parked = unsafe { &*(frame.address() as *const Parked) };
        if let Action::Preempted(preempted) = &parked.process.action {
            return (process, Some(preempted.site));
        }
    }
    (
        process,
        code.point_at(process.resume()).and_then(|point| point.site),
    )
}
