//! What every process is doing, read from the workspaces.

use std::collections::HashMap;

use occrun_proto::bytecode::{ProcessorId, SiteId};

use super::alternation::Alternation;
use super::sharing::{self, Mail};
use super::task;
use crate::frame::Frame;
use crate::native::{Point, Request};
use crate::sync::lock;
use crate::{Channel, Debt, Machine, ProcessId, Ticket};

/// The processes and channels of a machine at one moment.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// Every process but those that only wait for the branches of their `PAR`.
    pub processes: Vec<ProcessView>,
    /// The channels that the live frames declare.
    pub channels: Vec<DeclaredChannels>,
}

/// One process.
#[derive(Clone, Debug)]
pub struct ProcessView {
    /// Its id.
    pub id: ProcessId,
    /// The process that the embedder started, of which this is a part.
    pub ticket: Ticket,
    /// Its processor.
    pub processor: Option<ProcessorId>,
    /// The calls and `PAR`s that lead to it from the placement, outermost first.
    pub path: Vec<PathStep>,
    /// Where it is, unless it has yet to start or is terminating.
    pub site: Option<SiteId>,
    /// What it is doing.
    pub state: State,
}

/// A call, or a branch of a `PAR`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathStep {
    /// The call or the `PAR`.
    pub site: SiteId,
    /// For a `PAR`, the position of the branch, and of the replica among its fellows.
    pub branch: Option<(u32, u32)>,
}

/// What a process is doing. One that the embedder holds to settle shows what it is about to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum State {
    /// It runs, or is ready to.
    Running,
    /// It waits to output.
    Output(Channel),
    /// It waits to input.
    Input(Channel),
    /// It waits in an `ALT`.
    Alternation {
        /// The channels of its enabled guards.
        channels: Vec<Channel>,
        /// Whether a timer is enabled too.
        timer: bool,
        /// The debt that it waits in.
        debt: Option<Debt>,
    },
    /// It waits for a time.
    Delay,
    /// It waits for the placements of a `PLACED PAR`.
    Placing,
    /// It waits for its debt to be settled.
    Settling,
    /// It was invalid, or is `STOP`.
    Stopped,
}

/// A declared channel or array of channels.
#[derive(Clone, Debug)]
pub struct DeclaredChannels {
    /// The name in the source.
    pub name: String,
    /// The declaration.
    pub site: SiteId,
    /// The address of the first word; the others follow, 8 bytes apart, in row-major order.
    pub address: usize,
    /// The length of each dimension.
    pub dimensions: Vec<u32>,
}

impl DeclaredChannels {
    /// The name of the element at an address, such as `ring[2]`, if it is one of these.
    pub fn name_of(&self, address: usize) -> Option<String> {
        let mut element = address.checked_sub(self.address)? / 8;
        let mut subscripts = String::new();
        for &length in self.dimensions.iter().rev() {
            subscripts.insert_str(0, &format!("[{}]", element.checked_rem(length as usize)?));
            element /= length as usize;
        }
        (element == 0).then(|| format!("{}{subscripts}", self.name))
    }
}

/// Reads a machine whose workers are paused. `mail` is the work on its way to them.
pub(crate) fn take(machine: &Machine, mail: &[&Mail]) -> Snapshot {
    let mut known: HashMap<Frame, (State, Option<SiteId>)> = HashMap::new();
    let mut ready: Vec<Frame> = mail.iter().flat_map(|mail| mail.batch.frames()).collect();
    for context in &machine.contexts {
        // SAFETY: the context's worker is paused or idle.
        ready.extend(unsafe { context.own.runnable() });
    }
    ready.extend(machine.inboxes.iter().flat_map(sharing::posted));
    if let Some(priorities) = &machine.priorities {
        // SAFETY: every worker is paused or idle.
        ready.extend(unsafe { priorities.runnable() });
    }
    for frame in ready {
        let (frame, site) = task::position(&machine.code, frame);
        known.insert(frame, (State::Running, site));
    }
    for (&frame, (state, site)) in lock(&machine.aside).iter() {
        known.entry(frame).or_insert((state.clone(), Some(*site)));
    }

    let mut snapshot = Snapshot::default();
    for (&address, root) in lock(&machine.roots).iter() {
        // SAFETY: the root keeps its workspace while the lock is held.
        let mut pending = vec![(unsafe { Frame::at(address) }, Vec::new())];
        while let Some((frame, path)) = pending.pop() {
            let Some(point) = machine.code.point_at(frame.resume()) else {
                continue;
            };
            snapshot.channels.extend(declared(machine, frame, point));
            let leaf = known
                .remove(&frame)
                .or_else(|| Some((waiting(frame, point)?, point.site)));
            let Some((state, site)) = leaf else {
                let extended = |(child, step)| (child, [&path[..], &[step]].concat());
                pending.extend(children(frame, point).into_iter().rev().map(extended));
                continue;
            };
            snapshot.processes.push(ProcessView {
                id: ProcessId(frame.address()),
                ticket: root.ticket,
                processor: root.processor,
                path,
                site,
                state,
            });
        }
    }
    snapshot
}

fn declared(
    machine: &Machine,
    frame: Frame,
    point: &Point,
) -> impl Iterator<Item = DeclaredChannels> {
    let locals = frame.address() + machine.code.header_bytes();
    machine
        .code
        .unit(point.unit)
        .channels
        .iter()
        .map(move |declaration| DeclaredChannels {
            name: declaration.name.clone(),
            site: declaration.site,
            address: locals + declaration.offset as usize,
            dimensions: declaration.dimensions.clone(),
        })
}

/// What a frame that is not runnable waits for, unless it is for frames below it.
fn waiting(frame: Frame, point: &Point) -> Option<State> {
    Some(match point.request {
        Request::Call { .. } => return None,
        Request::Par(_) if frame.data() != 0 => return None,
        Request::Output { .. } => State::Output(frame.channel()),
        Request::Input { .. } => State::Input(frame.channel()),
        // SAFETY: the word is set only while the process waits in that alternation.
        Request::AltWait if frame.data() != 0 => unsafe { Alternation::describe(frame.data()) },
        Request::Delay => State::Delay,
        Request::PlacedPar(_) => State::Placing,
        Request::Start => State::Running,
        _ => State::Settling,
    })
}

fn children(frame: Frame, point: &Point) -> Vec<(Frame, PathStep)> {
    let Some(site) = point.site else {
        return Vec::new();
    };
    match &point.request {
        Request::Call { offset } => vec![(frame.child(*offset), PathStep { site, branch: None })],
        Request::Par(par) => (0..)
            .zip(&par.branches)
            .flat_map(|(position, branch)| {
                (0..branch.count).map(move |replica| {
                    let step = PathStep {
                        site,
                        branch: Some((position, replica)),
                    };
                    (
                        frame.child(branch.offset + u64::from(replica) * branch.stride),
                        step,
                    )
                })
            })
            .collect(),
        _ => Vec::new(),
    }
}
