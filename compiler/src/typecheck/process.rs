//! Constructions, and the choices, options and alternatives inside them.

use std::collections::HashMap;

use super::scope::{Meaning, Origin};
use super::types::Ty;
use super::{Checker, all};
use crate::session::{Fallible, Reported};
use crate::syntax::{self, Construction, ProcessKind as Syntax, Scoped};
use crate::tree::{
    Alternative, Case, CaseOption, Choice, Element, Expression, Guarded, NameKind, Par, ParId,
    ParKind, Process, ProcessKind, Replicator, Values,
};
use crate::{Diagnostic, Dialect, Span};

impl Process {
    pub(super) fn skip(span: Span) -> Self {
        Self {
            kind: ProcessKind::Skip,
            span,
        }
    }

    pub(super) fn sequence(components: Vec<Self>, span: Span) -> Self {
        Self {
            kind: ProcessKind::Seq(components),
            span,
        }
    }

    pub(super) fn assignment(target: Element, value: Expression) -> Self {
        let span = target.span.to(value.span);
        Self {
            kind: ProcessKind::Assign {
                targets: vec![target],
                values: Values::List(vec![value]),
            },
            span,
        }
    }
}

impl Checker<'_, '_> {
    /// A process with an error becomes `SKIP`, so that what is around it can still be checked.
    pub(super) fn process(&mut self, process: &syntax::Process) -> Process {
        let span = process.span;
        if self.session.has_given_up() {
            return Process::skip(span);
        }
        self.index_scope(span);
        let kind = self.process_kind(&process.kind, span);
        self.failures += usize::from(kind.is_err());
        Process {
            kind: kind.unwrap_or(ProcessKind::Skip),
            span,
        }
    }

    /// Checks what is under a line that does not parse.
    pub(super) fn broken(&mut self, broken: &syntax::Broken) {
        self.failures += 1;
        self.in_scope(|checker| {
            for &name in &broken.inner {
                checker.bind_as(name, Meaning::Unknown, Origin::Given);
            }
            for component in &broken.components {
                checker.process(component);
            }
        });
    }

    /// Checks a process that stands under something with an error.
    fn stranded<T>(&mut self, process: &syntax::Process) -> Fallible<T> {
        self.process(process);
        Err(Reported)
    }

    fn process_kind(&mut self, process: &Syntax, span: Span) -> Fallible<ProcessKind> {
        Ok(match process {
            Syntax::Broken(broken) => {
                self.broken(broken);
                return Err(Reported);
            }
            Syntax::Skip => ProcessKind::Skip,
            Syntax::Stop => ProcessKind::Stop,
            Syntax::Assign(targets, values) => {
                let targets = all(targets.iter().map(|target| self.target(target)))?;
                let (targets, types): (_, Vec<_>) = targets.into_iter().unzip();
                ProcessKind::Assign {
                    targets,
                    values: self.values(values, Some(&types), "variable")?.0,
                }
            }
            Syntax::Input(input) => {
                self.note_interaction("an input", span);
                ProcessKind::Input(Box::new(self.input(input, span)?))
            }
            Syntax::Output(channel, items) => {
                self.note_interaction("an output", span);
                self.output(channel, items, span)?
            }
            Syntax::Seq(construction) => self.sequence(construction)?,
            Syntax::Par(ParKind::Plain, construction)
                if self.unit.dialect == Dialect::Toolset
                    && self
                        .unit
                        .frames
                        .last()
                        .is_some_and(|frame| frame.routine.is_none()) =>
            {
                let warning =
                    Diagnostic::warning(span, "a FUNCTION or VALOF should not have a PAR");
                self.session
                    .report(warning.help("its components run one after another: write SEQ"));
                self.sequence(construction)?
            }
            Syntax::Par(kind, construction) => self.parallel(*kind, construction, span)?,
            Syntax::Processor(..) => {
                self.note_interaction("a PAR", span);
                let processor = self.placement_kind(process, span)?;
                self.par(
                    ParKind::Placed,
                    None,
                    vec![Process {
                        kind: processor,
                        span,
                    }],
                )
            }
            Syntax::If(construction) => ProcessKind::If(self.choices(construction)?),
            Syntax::Case(selector, options) => {
                ProcessKind::Case(Box::new(self.selection(selector, options)?))
            }
            Syntax::While(condition, body) => {
                let condition = self.value_of(condition, &Ty::BOOL);
                let body = self.process(body);
                ProcessKind::While(condition?, Box::new(body))
            }
            Syntax::Alt(alternation) => {
                self.note_interaction("an ALT", span);
                ProcessKind::Alt {
                    priority: alternation.priority,
                    alternatives: self.alternatives(&alternation.construction)?,
                }
            }
            Syntax::Call(name, arguments) => self.procedure_call(*name, arguments, span)?,
            Syntax::Block(block) => self.in_scope(|checker| {
                let prelude = checker.specifications(&block.specifications);
                prelude.around(checker.process(&block.item)).kind
            }),
        })
    }

    fn sequence(&mut self, construction: &Construction<syntax::Process>) -> Fallible<ProcessKind> {
        Ok(
            match self.construction(
                construction,
                |checker, process| Ok(checker.process(process)),
            )? {
                (Some(replicator), mut body) => {
                    ProcessKind::ReplicatedSeq(Box::new(replicator), Box::new(body.swap_remove(0)))
                }
                (None, components) => ProcessKind::Seq(components),
            },
        )
    }

    /// Checks a replicator and brings its index into scope.
    pub(super) fn replicator(&mut self, replicator: &syntax::Replicator) -> Fallible<Replicator> {
        let start = self.value_of(&replicator.start, &Ty::INT);
        let count = self.value_of(&replicator.count, &Ty::INT);
        let step = replicator
            .step
            .as_ref()
            .map(|step| self.value_of(step, &Ty::INT))
            .transpose();
        let index = self.new_name(replicator.index, NameKind::Index, &Ty::INT);
        self.bind_as(
            replicator.index,
            Meaning::Object(index, Ty::INT),
            Origin::Given,
        );
        let count = count?;
        self.check_replicator_count(&count)?;
        Ok(Replicator {
            index,
            start: start?,
            count,
            step: step?,
        })
    }

    pub(super) fn check_replicator_count(&mut self, count: &Expression) -> Fallible<()> {
        match count.as_int() {
            Some(negative @ ..0) => self.fail(
                count.span,
                format!("a replicator cannot have a count of {negative}"),
            ),
            _ => Ok(()),
        }
    }

    fn construction<S, T>(
        &mut self,
        construction: &Construction<S>,
        mut check: impl FnMut(&mut Self, &S) -> Fallible<T>,
    ) -> Fallible<(Option<Replicator>, Vec<T>)> {
        let mut components = |checker: &mut Self| {
            all(construction
                .components
                .iter()
                .map(|component| check(checker, component)))
        };
        let Some(replicator) = &construction.replicator else {
            return Ok((None, components(self)?));
        };
        self.in_scope(|checker| {
            let replicator = checker.replicator(replicator);
            let components = components(checker)?;
            Ok((Some(replicator?), components))
        })
    }

    pub(super) fn par(
        &mut self,
        kind: ParKind,
        replicator: Option<Replicator>,
        branches: Vec<Process>,
    ) -> ProcessKind {
        self.pars += 1;
        ProcessKind::Par(Box::new(Par {
            id: ParId(self.pars - 1),
            kind,
            replicator,
            branches,
        }))
    }

    fn parallel(
        &mut self,
        kind: ParKind,
        construction: &Construction<syntax::Process>,
        span: Span,
    ) -> Fallible<ProcessKind> {
        self.note_interaction("a PAR", span);
        let (mut replicator, branches) =
            self.construction(construction, |checker, branch| match kind {
                ParKind::Placed => checker.placement(branch),
                _ => Ok(checker.process(branch)),
            })?;
        if let Some(replicator) = &mut replicator {
            self.make_constant(&mut replicator.count);
            if kind == ParKind::Placed {
                self.make_constant(&mut replicator.start);
                replicator
                    .step
                    .iter_mut()
                    .for_each(|step| self.make_constant(step));
            }
            self.check_replicator_count(&replicator.count)?;
        }
        if let Some(Replicator { count, .. }) = &replicator
            && kind != ParKind::Placed
            && count.as_int().is_none()
        {
            let error = Diagnostic::error(
                count.span,
                "the count of a replicated PAR must be a constant",
            );
            let help = "replicate up to a constant limit, and let the spare processes SKIP";
            return self.refuse(error.label("this is known only at run time").help(help));
        }
        Ok(self.par(kind, replicator, branches))
    }

    /// A branch of a `PLACED PAR`.
    fn placement(&mut self, process: &syntax::Process) -> Fallible<Process> {
        Ok(Process {
            kind: self.placement_kind(&process.kind, process.span)?,
            span: process.span,
        })
    }

    fn placement_kind(&mut self, process: &Syntax, span: Span) -> Fallible<ProcessKind> {
        match process {
            Syntax::Broken(_) => self.process_kind(process, span),
            Syntax::Processor(number, body) => {
                if let Some(index) = &mut self.index {
                    index.processor(span, None);
                }
                let number = self.value_of(number, &Ty::INT);
                let body = Box::new(self.process(body));
                let mut number = number?;
                self.make_constant(&mut number);
                Ok(ProcessKind::Processor { number, body })
            }
            Syntax::Par(ParKind::Placed, construction) => {
                self.parallel(ParKind::Placed, construction, span)
            }
            Syntax::Block(block) => self.in_scope(|checker| {
                let specifications =
                    checker.plain_specifications(&block.specifications, "a PROCESSOR");
                let inner = checker.placement(&block.item)?;
                Ok(match specifications? {
                    none if none.is_empty() => inner.kind,
                    specifications => ProcessKind::Block(specifications, Box::new(inner)),
                })
            }),
            _ => {
                let error = Diagnostic::error(
                    span,
                    "each component of a PLACED PAR is a PROCESSOR or another PLACED PAR",
                );
                self.refuse(error.help(
                    "put this under `PROCESSOR n`, or beside the PLACED PAR in an ordinary PAR",
                ))
            }
        }
    }

    fn choices(
        &mut self,
        construction: &Construction<Scoped<syntax::Choice>>,
    ) -> Fallible<Vec<Choice>> {
        Ok(match self.construction(construction, Self::choice)? {
            (Some(replicator), mut one) => vec![Choice::Replicated(
                Box::new(replicator),
                Box::new(one.swap_remove(0)),
            )],
            (None, choices) => choices,
        })
    }

    fn choice(&mut self, choice: &Scoped<syntax::Choice>) -> Fallible<Choice> {
        self.in_scope(|checker| {
            let specifications =
                checker.plain_specifications(&choice.specifications, "a condition");
            let inner = match &choice.item {
                syntax::Choice::Broken(process) => return checker.stranded(process),
                syntax::Choice::Nested(construction) => {
                    Choice::Nested(checker.choices(construction)?)
                }
                syntax::Choice::Guarded(condition, body) => {
                    checker.index_scope(condition.span);
                    let condition = checker.value_of(condition, &Ty::BOOL);
                    let body = checker.process(body);
                    Choice::Guarded(condition?, body)
                }
            };
            let specifications = specifications?;
            Ok(if specifications.is_empty() {
                inner
            } else {
                Choice::Block(specifications, Box::new(inner))
            })
        })
    }

    fn selection(
        &mut self,
        selector: &syntax::Expression,
        options: &[Scoped<syntax::CaseOption>],
    ) -> Fallible<Case> {
        let selector = self.value(selector, None).and_then(|selector| {
            if selector.ty.scalar().is_none_or(|scalar| scalar.is_real()) {
                return self.fail(
                    selector.span(),
                    format!(
                        "CASE selects on an integer, BYTE or BOOL, not on {}",
                        selector.ty
                    ),
                );
            }
            Ok(selector)
        });
        // `None` stands for `ELSE`.
        let mut seen: HashMap<Option<i64>, Span> = HashMap::new();
        let mut note = |checker: &mut Self, value: Option<i64>, span: Span| match seen
            .insert(value, span)
        {
            None => Ok(()),
            Some(first) => {
                let what = value.map_or("ELSE".to_owned(), |value| format!("the value {value}"));
                let error = Diagnostic::error(span, format!("{what} appears twice in this CASE"));
                checker.refuse(error.label("again here").also(first, "first here"))
            }
        };
        let options = all(options.iter().map(
            |Scoped {
                 specifications,
                 item,
             }| {
                self.in_scope(|checker| {
                    let prelude = checker.specifications(specifications);
                    checker.index_scope(item.span);
                    let values = all(item.values.iter().map(|value| {
                        let value =
                            checker.value_of(value, &selector.as_ref().or(Err(Reported))?.ty)?;
                        let known = checker.known(&value, "an option of a CASE")?;
                        note(checker, Some(known), value.span).map(|()| known)
                    }));
                    let body = prelude.around(checker.process(&item.body));
                    if item.values.is_empty() {
                        note(checker, None, item.span)?;
                    }
                    Ok(CaseOption {
                        values: values?,
                        body,
                    })
                })
            },
        ))?;
        let (otherwise, options): (Vec<_>, _) = options
            .into_iter()
            .partition(|option| option.values.is_empty());
        Ok(Case {
            selector: selector?.expression,
            options,
            otherwise: otherwise.into_iter().next().map(|option| option.body),
        })
    }

    fn alternatives(
        &mut self,
        construction: &Construction<Scoped<syntax::Alternative>>,
    ) -> Fallible<Vec<Alternative>> {
        Ok(match self.construction(construction, Self::alternative)? {
            (Some(replicator), mut one) => vec![Alternative::Replicated(
                Box::new(replicator),
                Box::new(one.swap_remove(0)),
            )],
            (None, alternatives) => alternatives,
        })
    }

    fn alternative(&mut self, alternative: &Scoped<syntax::Alternative>) -> Fallible<Alternative> {
        self.in_scope(|checker| {
            let specifications =
                checker.plain_specifications(&alternative.specifications, "a guard");
            let inner = match &alternative.item {
                syntax::Alternative::Broken(process) => return checker.stranded(process),
                syntax::Alternative::Nested(nested) => Alternative::Nested {
                    priority: nested.priority,
                    alternatives: checker.alternatives(&nested.construction)?,
                },
                syntax::Alternative::Guarded(guarded) => {
                    Alternative::Guarded(Box::new(checker.guarded(guarded)?))
                }
            };
            let specifications = specifications?;
            Ok(if specifications.is_empty() {
                inner
            } else {
                Alternative::Block(specifications, Box::new(inner))
            })
        })
    }

    fn guarded(&mut self, guarded: &syntax::Guarded) -> Fallible<Guarded> {
        let span = guarded.span;
        self.index_scope(span);
        let condition = guarded
            .condition
            .as_ref()
            .map(|condition| self.value_of(condition, &Ty::BOOL))
            .transpose();
        let input = guarded
            .input
            .as_ref()
            .map(|input| self.input(input, span))
            .transpose();
        let body = self.process(&guarded.body);
        Ok(Guarded {
            condition: condition?,
            input: input?,
            body,
            span,
        })
    }
}
