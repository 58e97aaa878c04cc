//! What the usage check hands to placement: `PLACED PAR`s and their channels, in terms of symbols.

use super::access::{Access, Binder, Terms, free_symbols};
use super::term::{Symbol, Term};
use crate::Span;
use crate::tree::{NameId, ParId, Process};

/// The code of a `PROCESSOR`, which its replicas share.
#[derive(Debug, Clone)]
pub struct Body {
    /// The `PROCESSOR` line.
    pub span: Span,
    /// The index of each placed replicator around it, outermost first.
    pub indices: Vec<NameId>,
    /// Its process, inside the specifications that stand between the `PLACED PAR` and it. Only
    /// captures and `indices` are free in it.
    pub process: Process,
    /// The positions in its `PLACED PAR`'s captures of the values that it mentions.
    pub values: Vec<u32>,
}

/// All the uses of a declared channel, or array of them, of which some are in placements.
#[derive(Debug)]
pub(crate) struct Wiring {
    pub(crate) name: NameId,
    pub(crate) accesses: Vec<Access>,
}

/// A `PLACED PAR` whose counts and processor numbers are still terms.
#[derive(Debug)]
pub(crate) struct Template {
    pub(crate) id: ParId,
    pub(crate) captures: Vec<NameId>,
    pub(crate) bodies: Vec<BodyTemplate>,
}

/// One `PROCESSOR` of a [`Template`].
#[derive(Debug)]
pub(crate) struct BodyTemplate {
    pub(crate) body: Body,
    pub(crate) number: Term,
    pub(crate) number_span: Span,
    /// Outermost first, each with the span of its bounds.
    pub(crate) binders: Vec<(Binder, Span)>,
    /// What it does to each capture that is a channel.
    pub(crate) ends: Vec<(u32, Access)>,
}

impl Template {
    /// The symbols from outside on which its placements depend.
    pub(crate) fn symbols(&self) -> Vec<Symbol> {
        let of_body = |template: &BodyTemplate| {
            let bounds = template
                .binders
                .iter()
                .flat_map(|(binder, _)| binder.terms());
            let mut symbols = free_symbols(bounds.chain([&template.number]), &[]);
            symbols.extend(
                template
                    .ends
                    .iter()
                    .flat_map(|(_, access)| access.region.free_symbols()),
            );
            symbols.retain(|symbol| {
                template
                    .binders
                    .iter()
                    .all(|(binder, _)| binder.index != *symbol)
            });
            symbols
        };
        self.bodies.iter().flat_map(of_body).collect()
    }
}
