//! Stand-ins for processes that need the runtime's help before their code goes on.
//!
//! A task starts with a header, so it waits in a run queue like a frame. Its code is a stub that
//! returns to the worker, and its `up` is the process's frame.

use occrun_proto::bytecode::SiteId;

use super::alternation::Alternation;
use crate::Process;
use crate::frame::{Frame, Header};
use crate::level::Level;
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

/// Takes over a task if it is an alternation with no debt.
pub(crate) fn open_plain_alternation(task: Frame) -> Option<Box<Alternation>> {
    let alternation = task.address() as *mut Alternation;
    // SAFETY: as in `open`.
    unsafe {
        let is_plain = task.data() == ALTERNATION && (*alternation).debt.is_none();
        is_plain.then(|| Box::from_raw(alternation))
    }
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

/// The level of the process that an entry of a run queue stands for.
pub(crate) fn level<'m>(code: &Code, frame: Frame) -> &'m Level {
    Level::of(process_frame(code, frame))
}

/// The process in a task that is a [`Parked`], for whoever has the task.
pub(crate) fn parked<'t>(task: Frame) -> Option<&'t Process> {
    // SAFETY: as in `open`.
    (task.data() == PARKED).then(|| unsafe { &(*(task.address() as *const Parked)).process })
}

/// Whether a task is for a process in the middle of a loop.
pub(crate) fn is_preempted(task: Frame) -> bool {
    parked(task).is_some_and(|process| matches!(process.action, Action::Preempted(_)))
}

/// The frame of the process that an entry of a run queue stands for, and where it is.
pub(crate) fn position(code: &Code, frame: Frame) -> (Frame, Option<SiteId>) {
    let process = process_frame(code, frame);
    if process != frame && is_preempted(frame) {
        return (process, parked(frame).and_then(Process::site));
    }
    (
        process,
        code.point_at(process.resume()).and_then(|point| point.site),
    )
}
