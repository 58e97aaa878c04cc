//! Where communications were made, to show a process that has run ahead where it would be if it had not.

use occrun_proto::bytecode::SiteId;
use rustc_hash::FxHashMap;

use crate::runtime::Party;

/// An input or output, and the calls that led to it.
#[derive(Debug)]
pub struct Origin {
    /// The input or output.
    pub site: SiteId,
    /// As [`Party::callers`] gives them.
    pub callers: Vec<usize>,
}

/// A hash of an [`Origin`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct OriginId(u64);

/// Every origin so far. Calls never recurse, so the program's text bounds their number.
#[derive(Debug, Default)]
pub(super) struct Origins {
    known: FxHashMap<OriginId, Origin>,
    latest: Option<OriginId>,
}

impl Origins {
    /// Notes where a process is.
    pub(super) fn of(&mut self, process: &impl Party) -> OriginId {
        let Some(site) = process.site() else {
            return OriginId(0);
        };
        let mix = |hash: u64, part: u64| {
            (hash ^ part)
                .wrapping_mul(0x9E37_79B9_7F4A_7C15)
                .rotate_left(29)
        };
        let callers = process.callers().map(|caller| caller as u64);
        let id = OriginId(callers.fold(mix(1, site.0.into()), mix));
        if self.latest.replace(id) != Some(id) {
            self.known.entry(id).or_insert_with(|| Origin {
                site,
                callers: process.callers().collect(),
            });
        }
        id
    }

    pub(super) fn get(&self, id: OriginId) -> Option<&Origin> {
        self.known.get(&id)
    }
}
