//! Which calls are expanded, and how.

use std::collections::HashMap;

use occrun_proto::bytecode::{FunctionId, Instruction, Site, SiteId};

use super::for_each_instruction;
use super::outline::Outline;
use super::rewrite::{Rewriter, Source, Stage};
use crate::ir::{Procedure, Value};

/// A routine of this size is no larger than its call.
const TINY: usize = 8;
/// The size of routine that is expanded inside a loop.
const SMALL: usize = 60;
/// The same for one that only computes, and so may leave the loop fit for vectors.
const MEDIUM: usize = 150;
/// The size that is expanded if the source asks, or if there is only one call.
const LARGE: usize = 300;
/// Nothing but tiny routines is added to a procedure of this size.
pub(super) const FULL: usize = 4000;
/// Inlined locals do not overlay the frames of other calls, so they must be few.
const MOST_LOCALS: u64 = 512;

/// A procedure after its first rewriting.
pub(super) struct Callee {
    pub(super) procedure: Procedure,
    pub(super) outline: Outline,
    calls: u32,
    /// It, or something that it calls, communicates.
    communicates: bool,
}

/// A call that is being expanded.
pub(super) struct Inlined {
    site: SiteId,
    /// The copy of each site of the routine.
    sites: HashMap<SiteId, SiteId>,
    /// Where the routine's locals are among the caller's.
    pub(super) locals: u64,
    pub(super) results: Vec<Value>,
}

impl Callee {
    pub(super) fn new(
        procedure: Procedure,
        outline: Outline,
        calls: u32,
        earlier: &[Self],
    ) -> Self {
        let mut communicates = outline.whole.communicates;
        for_each_instruction(&procedure, |instruction| {
            if let Instruction::Call { function, .. } = instruction {
                communicates |= earlier[function.index()].communicates;
            }
        });
        Callee {
            procedure,
            outline,
            calls,
            communicates,
        }
    }
}

impl<'a> Rewriter<'a> {
    /// Calls in a routine that is being expanded have been judged already.
    fn callee(&self, function: FunctionId) -> Option<&'a Callee> {
        match self.stage {
            Stage::Inline(callees) if self.source.inlined.is_none() => {
                callees.get(function.index())
            }
            _ => None,
        }
    }

    pub(super) fn should_inline(&self, function: FunctionId) -> bool {
        let Some(callee) = self.callee(function) else {
            return false;
        };
        let (procedure, extent) = (&callee.procedure, callee.outline.whole);
        // Loops that only compute get better registers in a function of their own.
        let is_kernel = extent.loops && !callee.communicates;
        let limit = match () {
            () if self.size > FULL => TINY,
            () if procedure.inline || callee.calls == 1 && !is_kernel => LARGE,
            () if self.depth > 0 && extent.is_straight() => MEDIUM,
            () if self.depth > 0 || !extent.loops && callee.calls < 4 => SMALL,
            () => TINY,
        };
        let movable = !extent.forks && procedure.channels.is_empty();
        movable
            && (self.source.procedure.shared || !procedure.shared)
            && extent.size <= limit
            && procedure.locals <= MOST_LOCALS
            && !callee.outline.is_too_tangled()
    }

    /// Copies the code of a routine, and gives its results.
    pub(super) fn inline(
        &mut self,
        function: FunctionId,
        arguments: &[Value],
        site: SiteId,
    ) -> Vec<Value> {
        let Callee {
            procedure, outline, ..
        } = self.callee(function).expect("the call may be expanded");
        let locals = self.source.procedure.locals.next_multiple_of(8);
        if procedure.locals > 0 {
            self.locals = self.locals.max(locals + procedure.locals);
        }
        self.size += outline.whole.size;
        let call = Inlined {
            site,
            sites: HashMap::new(),
            locals,
            results: Vec::new(),
        };
        let callee = Source::new(procedure, outline, Some(call));
        let caller = std::mem::replace(&mut self.source, callee);
        for (&parameter, &argument) in procedure.parameters.iter().zip(arguments) {
            self.code.anchor(argument);
            self.bind(parameter, argument);
        }
        self.region(&procedure.code);
        let callee = std::mem::replace(&mut self.source, caller);
        callee.inlined.map(|call| call.results).unwrap_or_default()
    }

    /// What a site of the source has become. An inlined one remembers its call.
    pub(super) fn site(&mut self, old: SiteId) -> SiteId {
        match &mut self.source.inlined {
            Some(call) => call.copy_site(old, self.sites),
            None => old,
        }
    }
}

impl Inlined {
    fn copy_site(&mut self, old: SiteId, sites: &mut Vec<Site>) -> SiteId {
        if let Some(&new) = self.sites.get(&old) {
            return new;
        }
        let mut site = sites[old.index()].clone();
        site.inlined_at = Some(match site.inlined_at {
            Some(inner_call) => self.copy_site(inner_call, sites),
            None => self.site,
        });
        let new = SiteId(sites.len() as u32);
        sites.push(site);
        self.sites.insert(old, new);
        new
    }
}
