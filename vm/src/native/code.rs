//! An image's native code, and the tables that say what each part of it stands for.

use std::collections::HashMap;

use occrun_proto::bytecode::{
    ChannelDeclaration, Failure, Fault, FaultKind, FunctionId, PlacedParId, ProcessorId, SiteId,
    Type, Value,
};
use rustc_hash::FxHashMap;

use super::layout::UnitId;
use super::link::Memory;
use crate::context::stack::Enter;
use crate::frame::{Frame, Home};

pub(super) const RETURN_DRY: u32 = 0;
pub(super) const RETURN_TASK: u32 = 1;
/// The code of the first point; the others follow.
pub(super) const RETURN_POINTS: u32 = 2;

/// Native code adds this to each value at fault. The sum is a new value, so the register that the
/// call needs puts no constraint on the code before the check.
pub(super) const FAULT_BIAS: i64 = 1;

/// Why native code returned to its worker.
pub(crate) enum Returned<'a> {
    /// The run queue is empty.
    Dry,
    /// It took a task off the queue.
    Task,
    Request(&'a Point),
}

/// Where a process can be suspended.
#[derive(Debug)]
pub(crate) struct Point {
    pub(crate) request: Request,
    pub(crate) site: Option<SiteId>,
    pub(crate) unit: UnitId,
}

/// What a process wants at a point. Its header holds the arguments.
#[derive(Debug)]
pub(crate) enum Request {
    /// It has yet to start.
    Start,
    /// It is in a call of a blocking function, whose frame is at this offset.
    Call {
        offset: u64,
    },
    /// `word` is the size of the message word, unless the message is bytes.
    Output {
        word: Option<u8>,
        more: bool,
    },
    Input {
        word: Option<u8>,
        hold: bool,
    },
    Now,
    Delay,
    /// It wants only to have no debt.
    Settle,
    /// It begins an `ALT` that it may make in debt.
    AltStart,
    AltWait,
    Par(Par),
    PlacedPar(PlacedParId),
    Yield,
    MemoryMap,
    /// It has terminated.
    End,
}

impl Request {
    pub(crate) fn is_communication(&self) -> bool {
        matches!(self, Request::Output { .. } | Request::Input { .. })
    }

    /// Whether a process may make it without settling first.
    pub(crate) fn is_allowed_in_debt(&self) -> bool {
        self.is_communication()
            || matches!(
                self,
                Request::AltStart | Request::AltWait | Request::MemoryMap
            )
    }
}

#[derive(Debug)]
pub(crate) struct Par {
    pub(crate) branches: Vec<BranchFrames>,
    pub(crate) prioritised: bool,
}

impl Par {
    pub(crate) fn has_branches(&self) -> bool {
        self.branches.iter().any(|branch| branch.count > 0)
    }
}

/// The frames of one branch of a `PAR`.
#[derive(Debug)]
pub(crate) struct BranchFrames {
    pub(crate) unit: UnitId,
    pub(crate) offset: u64,
    pub(crate) stride: u64,
    pub(crate) count: u32,
}

/// What it takes to start a function as a process, and to describe its frame.
pub(crate) struct UnitCode {
    pub(crate) start: usize,
    pub(crate) bytes: u64,
    pub(crate) levels: u64,
    /// Whether it is a call, and so only a part of a process.
    pub(super) is_called: bool,
    pub(crate) parameters: Vec<Option<Home>>,
    pub(crate) channels: Vec<ChannelDeclaration>,
}

/// A poll, a check, or a call of a plain function: somewhere native code can be when it calls Rust.
pub(super) struct Safepoint {
    pub(super) site: SiteId,
    /// Whether it is in a plain function, whose frame starts with the safepoint that called it.
    pub(super) plain: bool,
    /// For a call, the offset of the callee's frame.
    pub(super) offset: u64,
    /// For a check, the fault and the types of its values.
    pub(super) fault: Option<(FaultKind, Vec<Type>)>,
}

pub(crate) struct Code {
    pub(crate) enter: Enter,
    /// The `resume` of every task.
    pub(crate) task_stub: usize,
    pub(crate) stack_bytes: usize,
    /// Whether the image has a `PRI PAR`, so that frames carry a tag.
    pub(crate) prioritised: bool,
    /// How many priorities each processor has, if it has several.
    pub(crate) levels: HashMap<Option<ProcessorId>, u64>,
    /// Whether a placement may run a `PLACED PAR` of its own.
    pub(crate) nests_placements: bool,
    pub(super) header: u64,
    pub(super) points: Vec<Point>,
    pub(super) points_by_address: FxHashMap<usize, usize>,
    pub(super) safepoints: Vec<Safepoint>,
    pub(super) units: Vec<UnitCode>,
    pub(super) roots: HashMap<FunctionId, UnitId>,
    pub(super) _memory: Memory,
}

impl Code {
    pub(crate) fn header_bytes(&self) -> usize {
        self.header as usize
    }

    pub(crate) fn unit(&self, id: UnitId) -> &UnitCode {
        &self.units[id.0]
    }

    pub(crate) fn root(&self, function: FunctionId) -> Option<&UnitCode> {
        self.roots.get(&function).map(|&id| self.unit(id))
    }

    /// The point that a frame's `resume` stands for.
    pub(crate) fn point_at(&self, resume: usize) -> Option<&Point> {
        self.points_by_address
            .get(&resume)
            .map(|&index| &self.points[index])
    }

    /// The branch or root that the process in this frame started as.
    pub(crate) fn process_unit(&self, mut frame: Frame) -> Option<UnitId> {
        loop {
            let unit = self.point_at(frame.resume())?.unit;
            if !self.unit(unit).is_called {
                return Some(unit);
            }
            frame = frame.parent()?;
        }
    }

    pub(crate) fn returned(&self, code: u32) -> Returned<'_> {
        match code {
            RETURN_DRY => Returned::Dry,
            RETURN_TASK => Returned::Task,
            _ => Returned::Request(&self.points[(code - RETURN_POINTS) as usize]),
        }
    }

    /// Finds the process that is at a safepoint, in the function whose frame is at `base`. Visits the
    /// calls of plain functions on the way, and gives the process's frame and the safepoint's site.
    pub(crate) fn locate(
        &self,
        safepoint: u32,
        mut base: usize,
        mut visit: impl FnMut(SiteId),
    ) -> (Frame, SiteId) {
        let mut safepoint = &self.safepoints[safepoint as usize];
        let site = safepoint.site;
        while safepoint.plain {
            // SAFETY: the caller of a plain function stores its safepoint there.
            safepoint = &self.safepoints[unsafe { *(base as *const u32) } as usize];
            base -= safepoint.offset as usize;
            visit(safepoint.site);
        }
        // SAFETY: a function that is not plain has a frame.
        (unsafe { Frame::at(base) }, site)
    }

    /// Describes a failed check, as far as the frame of its process.
    pub(crate) fn failure(
        &self,
        safepoint: u32,
        base: usize,
        bits: [u64; Fault::MAX_VALUES],
    ) -> (Frame, Failure) {
        let mut calls = Vec::new();
        let (frame, site) = self.locate(safepoint, base, |site| calls.push(site));
        let fault = self.safepoints[safepoint as usize].fault.clone();
        let (kind, types) = fault.unwrap_or((FaultKind::Stop, Vec::new()));
        let values = types
            .into_iter()
            .zip(bits)
            .map(|(ty, bits)| Value::from_bits(ty, bits.wrapping_add_signed(-FAULT_BIAS)));
        (
            frame,
            Failure {
                kind,
                values: values.collect(),
                site,
                calls,
                processor: None,
            },
        )
    }
}
