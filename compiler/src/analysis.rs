//! The passes between the checked tree and lowering: usage, aliases and placement.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use occrun_proto::bytecode::Network;

use crate::ownership::Parts;
use crate::placement::{self, NetworkBuilder, PlacedPar};
use crate::sharing::SharedCode;
use crate::tree::{ParId, Program, Protocol, Type};
use crate::usage::obligation::Question;
use crate::usage::{self, Findings, OverlapChecks};
use crate::{Diagnostic, limits};

/// What lowering needs to know of a program that obeys appendix E.
#[derive(Debug, Default)]
pub struct Analysis {
    /// Each `PLACED PAR` that is not itself a branch of one.
    pub placed: BTreeMap<ParId, PlacedPar>,
    /// The processors and links of the whole program.
    pub network: Network,
    /// Who owns each channel end.
    pub(crate) ownership: Parts,
    /// The alias rules that only a run can check.
    pub overlaps: OverlapChecks,
    /// Whether no option lets parallel processes share anything. A pragma may: see `sharing`.
    pub usage_checked: bool,
    /// The code that a pragma or an allocation lets share something.
    pub(crate) sharing: SharedCode,
    /// The protocols of the channels that may be links.
    pub(crate) link_protocols: HashSet<Arc<Protocol>>,
    /// They do not stop the program from compiling.
    pub warnings: Vec<Diagnostic>,
}

/// Checks the usage and alias rules and works out the placements. Call it inside
/// [`crate::with_deep_stack`].
///
/// It changes the tree in one way: a `PLACED PAR` that declares channels for an inner one becomes
/// a plain `PAR` of `PLACED PAR`s, so that every link is declared outside the construct it serves.
pub fn analyse(program: &mut Program) -> Result<Analysis, Vec<Diagnostic>> {
    placement::hoist_links(program);
    let mut findings = usage::walk(program);
    let (placed, network) = findings.discharge(program);
    if !findings.errors.is_empty() {
        let mut errors = findings.errors;
        errors.sort_by_key(|error| error.labels.first().map(|label| label.span));
        errors.dedup();
        errors.truncate(limits::ERRORS);
        return Err(errors);
    }
    findings
        .warnings
        .sort_by_key(|warning| warning.labels[0].span);
    Ok(Analysis {
        ownership: Parts::new(program, &findings.record, &placed, &findings.environment),
        sharing: SharedCode::of(program, &placed),
        link_protocols: link_protocols(program, &placed),
        placed,
        network,
        overlaps: findings.overlaps,
        usage_checked: program.checks.usage && program.checks.alias,
        warnings: findings.warnings,
    })
}

/// Only a channel that a placement takes from outside can have its ends on two nodes.
fn link_protocols(
    program: &Program,
    placed: &BTreeMap<ParId, PlacedPar>,
) -> HashSet<Arc<Protocol>> {
    let captures = placed.values().flat_map(|par| &par.captures);
    let protocols = captures.filter_map(|&name| match program[name].ty.base() {
        Type::Channel(protocol) => Some(protocol.clone()),
        _ => None,
    });
    protocols.collect()
}

impl Findings {
    /// Answers each question for every way in which the program reaches it.
    fn discharge(&mut self, program: &Program) -> (BTreeMap<ParId, PlacedPar>, Network) {
        let mut placed = BTreeMap::new();
        let mut network = NetworkBuilder::default();
        let environment = &mut self.environment;
        for obligation in std::mem::take(&mut self.obligations.0) {
            let outcome = match obligation.question {
                Question::Sharing(sharing) => {
                    obligation.reach.try_each(environment, |environment, _| {
                        sharing.check(program, environment, &mut self.overlaps)
                    })
                }
                Question::Wiring(wiring) => {
                    obligation.reach.try_each(environment, |environment, at| {
                        network.connect(program, &wiring, at.processor, environment)
                    })
                }
                Question::Placements(template) => {
                    let id = template.id;
                    template
                        .expand(program, obligation.reach, environment)
                        .map(|par| {
                            network.add_processors(&par);
                            placed.insert(id, par);
                        })
                }
            };
            self.errors.extend(outcome.err());
        }
        (placed, network.finish())
    }
}
