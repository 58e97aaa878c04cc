//! Questions that cannot be answered where they arise, because they depend on parameters or on the
//! indices of enclosing replicators. Each travels outwards with its process, gathering the values of
//! its symbols, until none is left open.

use std::collections::{BTreeMap, HashSet};

use super::access::{Binder, Context, Terms, free_symbols};
use super::environment::{Environment, TooManyCases};
use super::parallel::Sharing;
use super::template::{Template, Wiring};
use super::term::{Symbol, Term};
use crate::interval::Interval;
use crate::{Diagnostic, Span, limits};

/// Beyond this many ways of reaching obligations from one routine, their symbols are unknown.
const ROUTES: usize = 1 << 14;

#[derive(Debug)]
pub(crate) enum Question {
    /// Do the branches of a `PAR` share an element?
    Sharing(Sharing),
    /// What are the placements of a `PLACED PAR`?
    Placements(Template),
    /// Which processors does a channel join?
    Wiring(Wiring),
}

#[derive(Debug)]
pub(crate) struct Obligation {
    pub(crate) question: Question,
    pub(crate) reach: Reach,
}

/// The values that an obligation's symbols take.
#[derive(Debug)]
pub(crate) struct Reach {
    pub(crate) span: Span,
    pub(crate) symbols: Vec<Symbol>,
    /// Each way in which the program reaches it, with the outermost call that fixes a symbol.
    pub(crate) instances: BTreeMap<Instance, Option<Span>>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instance {
    /// One for each symbol.
    pub(crate) values: Vec<Interval>,
    /// The placement that it is in.
    pub(crate) processor: Option<Interval>,
}

/// One route to an obligation, from the process that is being walked.
#[derive(Debug, Clone)]
pub(crate) struct Pending {
    obligation: usize,
    values: Vec<Term>,
    context: Context,
    /// Tracked only for [`Question::Wiring`].
    processor: Option<Term>,
    call: Option<Span>,
}

impl Pending {
    fn is_open(&self) -> bool {
        !free_symbols(self.terms(), &self.context.binders).is_empty()
    }

    fn depends_on(&self, symbol: Symbol) -> bool {
        let mut terms = self.values.iter().chain(&self.processor);
        terms.any(|term| term.mentions(symbol)) || self.context.binders_mention(symbol)
    }

    pub(crate) fn guard(&mut self, condition: &Term) {
        let constant = condition.as_constant().is_some();
        if constant || condition.any_symbol(&mut |symbol| self.depends_on(symbol)) {
            self.context.guard(condition);
        }
    }

    pub(crate) fn replicate(&mut self, binder: &Binder) {
        if self.depends_on(binder.index) {
            self.context.binders.push(binder.clone());
        } else {
            self.context
                .guards
                .retain(|guard| !guard.mentions(binder.index));
        }
    }

    /// As seen by the caller of its routine.
    pub(crate) fn called(&self, call: Span, arguments: &impl Fn(Symbol) -> Option<Term>) -> Self {
        let mut outside = self.clone();
        outside.substitute(arguments);
        if !outside.terms().eq(self.terms()) {
            outside.call = Some(call);
        }
        outside
    }
}

impl Terms for Pending {
    fn terms(&self) -> impl Iterator<Item = &Term> {
        self.values
            .iter()
            .chain(&self.processor)
            .chain(self.context.terms())
    }

    fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        self.values
            .iter_mut()
            .chain(&mut self.processor)
            .chain(self.context.terms_mut())
    }
}

/// All the obligations of a program.
#[derive(Debug, Default)]
pub(crate) struct Obligations(pub(crate) Vec<Obligation>);

impl Obligations {
    pub(crate) fn raise(
        &mut self,
        question: Question,
        span: Span,
        mut symbols: Vec<Symbol>,
    ) -> Pending {
        symbols.sort_unstable();
        symbols.dedup();
        let values = symbols.iter().map(|&symbol| symbol.into()).collect();
        let reach = Reach {
            span,
            symbols,
            instances: BTreeMap::new(),
        };
        self.0.push(Obligation { question, reach });
        let obligation = self.0.len() - 1;
        Pending {
            obligation,
            values,
            context: Context::default(),
            processor: None,
            call: None,
        }
    }

    /// Notes that `pending` arose in the placement with this number, unless it did in an inner one.
    pub(crate) fn set_processor(&self, pending: &mut Pending, number: &Term) {
        if matches!(self.0[pending.obligation].question, Question::Wiring(_)) {
            pending.processor.get_or_insert_with(|| number.clone());
        }
    }

    /// At the end of a routine, records the obligations that do not depend on its callers. Those
    /// about placements stay pending, so that a routine that is never called adds no processor.
    pub(crate) fn condense(
        &mut self,
        pending: &mut Vec<Pending>,
        environment: &mut Environment,
    ) -> Result<(), Diagnostic> {
        deduplicate(pending);
        let is_closed = |pending: &mut Pending| {
            matches!(self.0[pending.obligation].question, Question::Sharing(_))
                && !pending.is_open()
        };
        let closed: Vec<Pending> = pending.extract_if(.., is_closed).collect();
        if pending.len() > ROUTES {
            for route in pending.iter_mut() {
                route.context = Context::default();
                route.terms_mut().for_each(|term| *term = Term::unknown());
            }
            deduplicate(pending);
        }
        self.record_instances(closed, environment)
    }

    /// Records the instances of each of `pending`.
    pub(crate) fn record_instances(
        &mut self,
        mut pending: Vec<Pending>,
        environment: &mut Environment,
    ) -> Result<(), Diagnostic> {
        deduplicate(&mut pending);
        for route in pending {
            let reach = &mut self.0[route.obligation].reach;
            let outcome = environment.for_each(&route.context, &mut |environment| {
                let instance = Instance {
                    values: route
                        .values
                        .iter()
                        .map(|term| environment.value(term))
                        .collect(),
                    processor: route.processor.as_ref().map(|term| environment.value(term)),
                };
                reach.instances.entry(instance).or_insert(route.call);
                // An instance is kept, so it costs more than a case that is only looked at.
                environment.spend(8)
            });
            outcome.map_err(|limit| Refusal::from(limit).at(reach.span))?;
        }
        Ok(())
    }
}

/// Why an obligation is not met.
#[derive(Debug)]
pub(crate) enum Refusal {
    Error(Diagnostic),
    TooManyCases,
}

impl From<TooManyCases> for Refusal {
    fn from(_: TooManyCases) -> Self {
        Self::TooManyCases
    }
}

impl From<Diagnostic> for Refusal {
    fn from(error: Diagnostic) -> Self {
        Self::Error(error)
    }
}

impl Refusal {
    pub(crate) fn at(self, span: Span) -> Diagnostic {
        let limit = limits::USAGE_CASES;
        match self {
            Self::Error(error) => error,
            Self::TooManyCases => Diagnostic::error(
                span,
                format!("checking this takes more than the limit of {limit} cases"),
            )
            .help("subscripts and segments that are linear in the indices need no cases"),
        }
    }
}

impl Reach {
    /// Calls `answer` with the symbols bound as in each instance, until it refuses one.
    pub(crate) fn try_each(
        &self,
        environment: &mut Environment,
        mut answer: impl FnMut(&mut Environment, &Instance) -> Result<(), Refusal>,
    ) -> Result<(), Diagnostic> {
        self.instances.iter().try_for_each(|(instance, call)| {
            let bindings = self
                .symbols
                .iter()
                .copied()
                .zip(instance.values.iter().copied());
            let outcome =
                environment.with_bindings(bindings, |environment| answer(environment, instance));
            outcome.map_err(|refusal| match (refusal.at(self.span), call) {
                (error, Some(call)) => error.also(*call, "with the arguments of this call"),
                (error, None) => error,
            })
        })
    }
}

fn deduplicate(pending: &mut Vec<Pending>) {
    let mut seen = HashSet::new();
    pending.retain_mut(|route| {
        let Pending {
            obligation,
            values,
            context,
            processor,
            ..
        } = route;
        context.simplify()
            && seen.insert((
                *obligation,
                values.clone(),
                context.clone(),
                processor.clone(),
            ))
    });
}
