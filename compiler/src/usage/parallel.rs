//! Appendix E.1: what the branches of a `PAR` may share.

use std::collections::BTreeMap;

use super::access::{Access, Binder, Mode, Step, Terms, free_symbols};
use super::environment::Environment;
use super::fixed::Branches;
use super::obligation::{Question, Refusal};
use super::overlap::{OverlapCheck, OverlapChecks};
use super::sweep::{Claims, Clash};
use super::term::Symbol;
use super::uses::Uses;
use super::walk::Walker;
use crate::tree::{Element, Name, NameId, Par, Program, Type, Visitor};
use crate::{Diagnostic, Span};

/// Comparing more accesses than this in pairs would take longer than sorting them.
const PAIRWISE: usize = 64;

/// The accesses that the branches of one `PAR` make to one name.
#[derive(Debug)]
pub(crate) struct Sharing {
    name: NameId,
    replicator: Option<Binder>,
    /// Each with the position of its branch.
    accesses: Vec<(usize, Access)>,
    /// What a run could test instead, if the subscripts turn out not to be known.
    comparisons: Option<Vec<(Element, OverlapCheck)>>,
}

impl<'p> Walker<'p> {
    pub(super) fn parallel(&mut self, par: &'p Par, span: Span) {
        let started = self.tick();
        let replicator = par
            .replicator
            .as_ref()
            .map(|replicator| self.bind(replicator));
        let branches: Vec<Uses> = par
            .branches
            .iter()
            .map(|branch| self.collect_uses(|this| this.visit_process(branch)))
            .collect();
        self.record.par(par.id, &replicator, &branches);
        let mut users: BTreeMap<NameId, Vec<usize>> = BTreeMap::new();
        for (position, branch) in branches.iter().enumerate() {
            for &name in branch.accesses.keys() {
                users.entry(name).or_default().push(position);
            }
        }
        for (name, users) in users {
            let contended = replicator.is_some() || users.len() > 1;
            if contended && self.program.checks.usage && !self.exemption(name).shared {
                let of = |&user: &usize| {
                    branches[user]
                        .of(name)
                        .iter()
                        .map(move |a| (user, a.clone()))
                };
                let accesses = users.iter().flat_map(of).collect();
                self.check_sharing(
                    Sharing {
                        name,
                        replicator: replicator.clone(),
                        accesses,
                        comparisons: None,
                    },
                    &Branches {
                        started,
                        uses: &branches,
                    },
                    span,
                );
            }
        }
        let mut all = Uses::default();
        branches.into_iter().for_each(|branch| all.merge(branch));
        if let Some(binder) = &replicator {
            self.environment.unbind();
            all.replicate(binder);
        }
        self.uses.merge(all);
    }

    fn check_sharing(&mut self, mut sharing: Sharing, branches: &Branches<'_>, span: Span) {
        let certain = sharing.drop_disjoint(&self.environment);
        if sharing.accesses.is_empty() {
            return;
        }
        if !certain && sharing.replicator.is_none() {
            sharing.comparisons = self.comparisons(sharing.name, &sharing.accesses, branches);
        }
        let symbols = sharing.symbols();
        if certain || symbols.is_empty() {
            let verdict = sharing.check(self.program, &mut self.environment, &mut self.overlaps);
            self.errors
                .extend(verdict.err().map(|refusal| refusal.at(span)));
        } else {
            let pending = self
                .obligations
                .raise(Question::Sharing(sharing), span, symbols);
            self.uses.pending.push(pending);
        }
    }
}

impl Sharing {
    fn symbols(&self) -> Vec<Symbol> {
        let own = self.replicator.iter().flat_map(Binder::terms);
        let mut symbols = free_symbols(own, &[]);
        symbols.extend(
            self.accesses
                .iter()
                .flat_map(|(_, access)| access.region.free_symbols()),
        );
        symbols.retain(|symbol| {
            self.replicator
                .as_ref()
                .is_none_or(|own| own.index != *symbol)
        });
        symbols
    }

    /// Keeps only the accesses that algebra cannot clear. True if it shows that two must clash.
    fn drop_disjoint(&mut self, environment: &Environment) -> bool {
        if self
            .accesses
            .iter()
            .all(|(_, access)| access.mode == Mode::Read)
        {
            self.accesses.clear();
        }
        let count = self.accesses.len();
        let is_affordable =
            count <= PAIRWISE || count <= PAIRWISE * 16 && !self.symbols().is_empty();
        if !is_affordable {
            return false;
        }
        let hulls: Vec<_> = self
            .accesses
            .iter()
            .map(|(_, access)| access.region.hull())
            .collect();
        let mut suspect = vec![false; count];
        for (a, b) in (0..count).flat_map(|a| (a..count).map(move |b| (a, b))) {
            let ((branch, first), (other_branch, second)) = (&self.accesses[a], &self.accesses[b]);
            let in_parallel = self.replicator.is_some() || branch != other_branch;
            if !in_parallel || !first.mode.excludes(second.mode) {
                continue;
            }
            // A placement gets the channel ends that enumeration finds, so those must be distinct
            // too, whatever algebra can prove.
            let placed = first.region.processor.is_some() || second.region.processor.is_some();
            if !placed && self.are_apart(environment, &hulls[a], &hulls[b]) {
                continue;
            }
            if self.must_clash(environment, first, second) {
                self.accesses = vec![self.accesses[a].clone(), self.accesses[b].clone()];
                return true;
            }
            (suspect[a], suspect[b]) = (true, true);
        }
        let mut suspect = suspect.into_iter();
        self.accesses.retain(|_| suspect.next().unwrap_or(true));
        false
    }

    fn are_apart(&self, environment: &Environment, a: &[Step], b: &[Step]) -> bool {
        match &self.replicator {
            Some(binder) => environment.separates_replicas(binder, a, b),
            None => environment.are_disjoint(a, b),
        }
    }

    fn must_clash(&self, environment: &Environment, a: &Access, b: &Access) -> bool {
        let always = |access: &Access| access.region.context.terms().next().is_none();
        let in_all_replicas = self.replicator.as_ref().is_none_or(|binder| {
            let moves = |access: &Access| access.region.mentions(binder.index);
            environment.value(&binder.count).least > 1 && !moves(a) && !moves(b)
        });
        always(a)
            && always(b)
            && in_all_replicas
            && environment.must_overlap(&a.region.path, &b.region.path)
    }

    /// Goes through every replica with the present bindings.
    pub(crate) fn check(
        &self,
        program: &Program,
        environment: &mut Environment,
        overlaps: &mut OverlapChecks,
    ) -> Result<(), Refusal> {
        let rank = self
            .accesses
            .iter()
            .map(|(_, access)| access.region.path.len())
            .max();
        let mut claims = Claims::new(rank.unwrap_or(0));
        let claim_all = |claims: &mut Claims, environment: &mut Environment, replica: usize| {
            self.accesses
                .iter()
                .enumerate()
                .try_for_each(|(position, (branch, access))| {
                    claims.add(environment, branch + replica, (position, access), |_| {})
                })
        };
        let mut clash = None;
        match &self.replicator {
            None => claim_all(&mut claims, environment, 0)?,
            Some(binder) => {
                // If the indices are not known, check two replicas that may each have any index.
                let exact = environment
                    .exact_indices(binder)
                    .map(|all| all.map(Into::into));
                let two = exact.is_none().then(|| [environment.indices(binder); 2]);
                let indices = exact.into_iter().flatten().chain(two.into_iter().flatten());
                for (replica, index) in indices.enumerate() {
                    environment
                        .with_bindings([(binder.index, index)].into_iter(), |environment| {
                            claim_all(&mut claims, environment, replica)
                        })?;
                    // Most mistakes show in the first few replicas.
                    if replica == PAIRWISE {
                        clash = claims.clash(environment)?;
                        if clash.is_some() {
                            break;
                        }
                        environment.spend_on_replicator(binder)?;
                    }
                }
            }
        }
        if clash.is_none() {
            clash = claims.clash(environment)?;
        }
        if let Some((clash, comparisons)) = clash.as_ref().zip(self.comparisons.as_ref())
            && clash.claims.iter().any(|claim| !claim.exact)
        {
            for (element, check) in comparisons {
                overlaps.add(element, self.name, check.clone());
            }
            return Ok(());
        }
        let parties = if self.replicator.is_some() {
            "replicas"
        } else {
            "branches"
        };
        let parties = format!("two {parties} of this PAR");
        clash.map_or(Ok(()), |clash| {
            let accesses = clash
                .claims
                .map(|claim| &self.accesses[claim.access as usize].1);
            Err(describe_clash(&program[self.name], &clash, accesses, &parties).into())
        })
    }
}

/// `name` with subscripts and fields, as the source would have it.
pub(crate) fn element_text(name: &Name, subscripts: &[u32]) -> String {
    let (mut text, mut ty) = (name.text.clone(), &name.ty);
    for &subscript in subscripts {
        let (selector, part) = match ty {
            Type::Array { component, .. } => (subscript.to_string(), &**component),
            Type::Record(record) => match record.fields.get(subscript as usize) {
                Some(field) => (field.name.clone(), &field.ty),
                None => break,
            },
            _ => break,
        };
        text += &format!("[{selector}]");
        ty = part;
    }
    text
}

impl Mode {
    pub(super) fn participle(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "assigned",
            Self::Input => "used for input",
            Self::Output => "used for output",
            Self::Port => "used",
        }
    }
}

/// The message for two accesses that clash in `parties`, such as "two branches of this PAR".
pub(crate) fn describe_clash(
    name: &Name,
    clash: &Clash,
    [first, second]: [&Access; 2],
    parties: &str,
) -> Diagnostic {
    let exact = clash.claims.iter().all(|claim| claim.exact);
    let subject = if exact {
        format!("`{}` is", element_text(name, &clash.subscripts))
    } else {
        format!("one component of `{}` may be", name.text)
    };
    let (earlier, later) = (first.mode.participle(), second.mode.participle());
    let alike = first.mode == second.mode;
    let verbs = if alike {
        earlier.to_owned()
    } else {
        format!("{earlier} and {later}")
    };
    let mut error = Diagnostic::error(second.span, format!("{subject} {verbs} in {parties}"));
    error = if first.span == second.span {
        error.label(format!("{verbs} here by both"))
    } else if alike {
        let error = error.label(format!("{later} again, in parallel"));
        error.also(first.span, format!("first {earlier} here"))
    } else {
        let error = error.label(format!("{later} here, in parallel"));
        error.also(first.span, format!("{earlier} here"))
    };
    for access in [first, second] {
        if error.labels.iter().all(|label| label.span != access.origin) {
            error = error.also(
                access.origin,
                format!("where it is {}", access.mode.participle()),
            );
        }
    }
    error.help(match second.mode {
        _ if !exact => {
            "a subscript that is known only at run time could be any: abbreviate a separate part of the array for each process before they start"
        }
        Mode::Read | Mode::Write => {
            "give each branch its own variable, or send the values over a channel"
        }
        Mode::Input | Mode::Output => {
            "a channel joins one sender to one receiver: give each process its own, and merge them with an ALT"
        }
        Mode::Port => "let one process own the port, and reach it over channels",
    })
}
