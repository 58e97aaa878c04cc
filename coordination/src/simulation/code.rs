//! A program's `PLACED PAR`s, described as the compiler would describe them.

use std::collections::BTreeMap;

use occrun_proto::bytecode::{
    Capture, CaptureKind, End, Extent, FunctionId, PlacedPar, PlacedParId, Placement, ProcessorId,
    SiteId, Variant,
};
use occrun_proto::job::NodeId;

use super::program::{Op, Program, RoleId};

/// The capture that is the array of all channels. The other is a value, to vary the message's size.
pub(super) const CHANNELS: u32 = 0;

pub(super) struct Code {
    /// Each has the number of its first role.
    pub(super) placed: BTreeMap<PlacedParId, PlacedPar>,
    pub(super) mapping: BTreeMap<ProcessorId, NodeId>,
}

impl Code {
    pub(super) fn of(program: &Program) -> Code {
        let (mut placed, mut mapping) = (BTreeMap::new(), BTreeMap::new());
        for op in program.roles.iter().flatten() {
            if let Op::Placed(roles) = op {
                let placements = roles.iter().map(|&(role, _)| placement(program, role));
                placed.insert(PlacedParId(roles[0].0 as u32), par(placements.collect()));
                mapping.extend((roles.iter()).map(|&(r, n)| (ProcessorId(r as i32), NodeId(n))));
            }
        }
        Code { placed, mapping }
    }
}

fn par(placements: Vec<Placement>) -> PlacedPar {
    let capture = |name: &str, kind| Capture {
        name: name.into(),
        kind,
        rank: 1,
    };
    PlacedPar {
        site: SiteId(0),
        captures: vec![
            capture("c", CaptureKind::Channel),
            capture("value", CaptureKind::Value { bytes: 1 }),
        ],
        keys: Vec::new(),
        variants: vec![Variant {
            key: Vec::new(),
            placements,
        }],
    }
}

fn placement(program: &Program, role: RoleId) -> Placement {
    let end = |(channel, direction): (usize, _)| End {
        capture: CHANNELS,
        direction,
        extents: vec![Extent {
            start: channel as u32,
            end: channel as u32 + 1,
        }],
    };
    Placement {
        processor: ProcessorId(role as i32),
        function: FunctionId(role as u32),
        indices: Vec::new(),
        values: vec![CHANNELS + 1],
        ends: program.ends(role).into_iter().map(end).collect(),
    }
}
