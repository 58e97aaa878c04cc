//! Files each part of the table of channel owners under the procedure that is being written.

use occrun_proto::bytecode::{FunctionId, Owner, PlacedParId, SiteId, Start};

use super::Lowering;
use crate::Span;
use crate::tree::ParId;

impl Lowering<'_> {
    pub(super) fn note_call(&mut self, function: FunctionId, site: SiteId, span: Span) {
        if self.output.ownership.starts.contains_key(&function) {
            let arguments = self.analysis.ownership.calls.get(&(self.routine_id, span));
            self.starts.push(Start::Call {
                site,
                function,
                arguments: arguments.cloned().unwrap_or_default(),
            });
        }
    }

    pub(super) fn owner(&self, par: ParId, position: usize, function: FunctionId) -> Owner {
        let (replicator, claims) = self.analysis.ownership.branches[&(par, position)].clone();
        Owner {
            function,
            replicator,
            claims,
        }
    }

    /// `bodies` has the function of each `PROCESSOR`.
    pub(super) fn note_placed(&mut self, id: ParId, par: PlacedParId, bodies: Vec<FunctionId>) {
        let parts = &self.analysis.ownership.placed[&id];
        self.starts.push(Start::Placed {
            par,
            keys: parts.keys.clone(),
            captures: parts.captures.clone(),
            indices: bodies.into_iter().zip(parts.indices.clone()).collect(),
        });
    }
}
