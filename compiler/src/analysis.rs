//! The passes between the checked tree and lowering: usage, aliases and placement.

use std::collections::BTreeMap;

use occrun_proto::bytecode::Network;

use crate::ownership::Parts;
use crate::placement::{self, NetworkBuilder, PlacedPar};
use crate::tree::{ParId, Program};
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
    /// Whether no option or pragma lets parallel processes share anything.
    pub usage_checked: bool,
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
    let exempt = program
        .names
        .iter()
        .any(|name| name.shared || name.permit_aliases);
    Ok(Analysis {
        ownership: Parts::new(program, &findings.record, &placed, &findings.environment),
        placed,
        network,
        overlaps: findings.overlaps,
        usage_checked: program.checks.usage && program.checks.alias && !exempt,
        warnings: findings.warnings,
    })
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
                        sharing.check(program, environment)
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
