//! Definitions of procedures and functions, and value processes.

use std::rc::Rc;

use super::effects::Frame;
use super::scope::{Meaning, Origin};
use super::specification::Prelude;
use super::types::Ty;
use super::{Checker, all, element};
use crate::library::Primitive;
use crate::session::Fallible;
use crate::syntax::{
    self, Abbreviation, ExpressionKind, Formal, Identifier, Mode, Scoped, TypeKind,
};
use crate::tree::{
    self, Callee, Direction, NameId, NameKind, Process, RoutineBody, RoutineId, SpecificationKind,
    Values,
};
use crate::{Diagnostic, Span};

/// What a caller needs to know of a routine.
#[derive(Debug)]
pub(super) struct Signature {
    pub(super) callee: Callee,
    /// Its name in its heading. A primitive has none.
    pub(super) span: Option<Span>,
    pub(super) parameters: Vec<Parameter>,
    /// Empty for a procedure.
    pub(super) results: Vec<Ty>,
    pub(super) effects: Frame,
    /// Some of its body has been left out.
    pub(super) has_errors: bool,
}

#[derive(Debug)]
pub(super) struct Parameter {
    pub(super) by_value: bool,
    pub(super) ty: Ty,
    /// `None` for a primitive.
    pub(super) name: Option<NameId>,
}

/// A procedure of the 2.0 draft that takes procedures. Each call gets a copy of its own.
#[derive(Debug)]
pub(super) struct Template {
    pub(super) routine: Rc<syntax::Routine>,
    /// How many bindings were in scope at its definition.
    height: usize,
    unit: super::UnitId,
}

impl Signature {
    pub(super) fn of_primitive(primitive: Primitive, used_at: Span) -> Self {
        let parameter = |scalar| Parameter {
            by_value: true,
            ty: Ty::of_scalar(scalar),
            name: None,
        };
        let interaction = (primitive == Primitive::Reschedule).then_some(("a RESCHEDULE", used_at));
        Self {
            callee: Callee::Primitive(primitive),
            span: None,
            has_errors: false,
            parameters: primitive.parameters().into_iter().map(parameter).collect(),
            results: primitive.result().map(Ty::of_scalar).into_iter().collect(),
            effects: Frame {
                interaction,
                ..Frame::default()
            },
        }
    }
}

pub(super) fn takes_procedure(formal: &Formal) -> bool {
    matches!(formal.specifier.kind, TypeKind::Procedure(_))
}

impl Checker<'_, '_> {
    pub(super) fn define_routine(
        &mut self,
        routine: &Rc<syntax::Routine>,
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<Meaning> {
        self.distinct(
            routine.formals.iter().map(|formal| &formal.name),
            "parameter",
        )?;
        if routine.formals.iter().any(takes_procedure) {
            let (height, unit) = (self.unit.scopes.height(), self.unit.id);
            return Ok(Meaning::Template(Rc::new(Template {
                routine: routine.clone(),
                height,
                unit,
            })));
        }
        self.routine(routine, Vec::new(), span, prelude)
            .map(Meaning::Routine)
    }

    /// Checks a routine, with `procedures` for those of its formals that are procedures.
    fn routine(
        &mut self,
        routine: &syntax::Routine,
        procedures: Vec<(Identifier, Meaning)>,
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<Rc<Signature>> {
        let failures = self.failures;
        let (checked, effects) = self.in_frame(Some(routine.name.symbol), |checker| {
            let (is_function, results) = match &routine.body {
                syntax::RoutineBody::Process(_) => (false, Ok(Vec::new())),
                syntax::RoutineBody::Function(types, _) => {
                    (true, all(types.iter().map(|ty| checker.data_type(ty))))
                }
            };
            for (name, meaning) in procedures {
                checker.bind_as(name, meaning, Origin::Given);
            }
            let formals = routine
                .formals
                .iter()
                .filter(|formal| !takes_procedure(formal));
            let parameters: Vec<_> = formals
                .map(|formal| checker.formal(formal, is_function))
                .collect();
            let results = results?;
            let body = match &routine.body {
                syntax::RoutineBody::Process(body) => RoutineBody::Process(checker.process(body)),
                syntax::RoutineBody::Function(_, body) => {
                    match checker.value_process(body, Some(&results)) {
                        Ok((body, _)) => RoutineBody::Function(body),
                        // The heading is sound, so calls can still be checked.
                        Err(_) => {
                            checker.failures += 1;
                            RoutineBody::Process(Process::skip(span))
                        }
                    }
                }
            };
            Ok((all(parameters.into_iter())?, results, body))
        });
        let (parameters, results, body) = checked?;
        let id = RoutineId(self.routines.len() as u32);
        self.routines.push(tree::Routine {
            name: self.spelling(routine.name.symbol).to_owned(),
            span: routine.name.span,
            inline: routine.inline,
            parameters: parameters
                .iter()
                .filter_map(|parameter| parameter.name)
                .collect(),
            free_names: effects.mentions.clone(),
            results: results.iter().map(Ty::erase).collect(),
            body,
        });
        prelude.push(SpecificationKind::Routine(id), span);
        Ok(Rc::new(Signature {
            callee: Callee::Routine(id),
            span: Some(routine.name.span),
            parameters,
            results,
            effects,
            has_errors: self.failures > failures,
        }))
    }

    /// Brings a formal parameter into scope, for the later ones as well as for the body.
    fn formal(&mut self, formal: &Formal, is_function: bool) -> Fallible<Parameter> {
        let by_value = formal.mode == Mode::Value;
        let parameter = self.formal_type(formal, is_function).map(|ty| {
            let kind = if by_value {
                NameKind::ValueParameter
            } else {
                NameKind::ReferenceParameter
            };
            let id = self.new_name(formal.name, kind, &ty);
            self.names[id.0 as usize].direction = formal.direction;
            self.facts(id).inputs = formal.direction == Some(Direction::Input);
            self.facts(id).outputs = formal.direction == Some(Direction::Output);
            (id, ty)
        });
        let meaning = parameter
            .clone()
            .map_or(Meaning::Unknown, |(id, ty)| Meaning::Object(id, ty));
        self.bind_as(formal.name, meaning, Origin::Given);
        parameter.map(|(id, ty)| Parameter {
            by_value,
            ty,
            name: Some(id),
        })
    }

    fn formal_type(&mut self, formal: &Formal, is_function: bool) -> Fallible<Ty> {
        let ty = self.specifier(&formal.specifier)?;
        let span = formal.name.span;
        match formal.mode {
            Mode::Initial => Err(self
                .session
                .conclude(crate::parser::occam_pi(span, "an INITIAL parameter"))),
            Mode::Value if !ty.is_data() => self.fail(
                span,
                format!("{ty} has no value, so it is passed without VAL"),
            ),
            Mode::Reference if is_function => {
                let error = Diagnostic::error(span, "every parameter of a FUNCTION must be VAL");
                self.refuse(error.help(
                    "a function cannot change its parameters: give several results, or use a PROC",
                ))
            }
            _ if formal.direction.is_some() && !ty.is_channel() => self.fail(
                span,
                format!("only a channel has a direction, and this is {ty}"),
            ),
            _ => Ok(ty),
        }
    }

    /// A value process and the types of its results, which must be `wanted` if that is given.
    pub(super) fn value_process(
        &mut self,
        written: &Scoped<syntax::ValueProcess>,
        wanted: Option<&[Ty]>,
    ) -> Fallible<(tree::ValueProcess, Vec<Ty>)> {
        let (checked, frame) = self.in_frame(None, |checker| {
            let prelude = checker.specifications(&written.specifications);
            let body = checker.process(&written.item.body);
            checker.index_scope(written.item.results[0].span);
            let (results, types) = checker.values(&written.item.results, wanted, "result")?;
            if let Some(open) = types.iter().position(|ty| ty.open_dimensions() > 0) {
                return checker.fail(
                    written.item.results[open].span,
                    "the size of a result must be known at compile time",
                );
            }
            Ok((
                checker.assemble_value_process(prelude, body, results, &types),
                types,
            ))
        });
        frame
            .mentions
            .into_iter()
            .for_each(|name| self.note_mention(name));
        checked
    }

    /// With an `INITIAL` the specifications end up inside the body, so the results are carried out
    /// of their scope in temporaries.
    fn assemble_value_process(
        &mut self,
        prelude: Prelude,
        body: Process,
        results: Values,
        types: &[Ty],
    ) -> tree::ValueProcess {
        let prelude = match prelude.into_list() {
            Ok(specifications) => {
                return tree::ValueProcess {
                    specifications,
                    body,
                    results,
                };
            }
            Err(prelude) => prelude,
        };
        let span = body.span;
        let (targets, specifications): (Vec<_>, _) =
            types.iter().map(|ty| self.temporary(ty, span)).unzip();
        let carried = Values::List(targets.iter().cloned().map(element::read).collect());
        let carry = Process {
            kind: tree::ProcessKind::Assign {
                targets,
                values: results,
            },
            span,
        };
        tree::ValueProcess {
            specifications,
            body: prelude.around(Process::sequence(vec![body, carry], span)),
            results: carried,
        }
    }

    /// The 2.0 draft's `p IS q`, where `q` is a procedure.
    pub(super) fn abbreviated_procedure(
        &mut self,
        abbreviation: &Abbreviation,
    ) -> Fallible<Option<Meaning>> {
        if self.unit.dialect != crate::Dialect::Draft {
            return Ok(None);
        }
        match (&abbreviation.specifier, &abbreviation.value.kind) {
            (
                Some(
                    specifier @ syntax::Type {
                        kind: TypeKind::Procedure(_),
                        ..
                    },
                ),
                _,
            ) => self
                .procedure_argument(specifier, &abbreviation.value)
                .map(Some),
            (None, ExpressionKind::Name(name)) => {
                let meaning = self.look_up(*name)?;
                Ok(
                    matches!(meaning, Meaning::Routine(_) | Meaning::Template(_))
                        .then_some(meaning),
                )
            }
            _ => Ok(None),
        }
    }

    /// The procedure that `actual` names, which must be of the procedure type `specifier`.
    fn procedure_argument(
        &mut self,
        specifier: &syntax::Type,
        actual: &syntax::Expression,
    ) -> Fallible<Meaning> {
        let (TypeKind::Procedure(wanted), ExpressionKind::Name(name)) =
            (&specifier.kind, &actual.kind)
        else {
            return self.fail(actual.span, "expected the name of a PROC");
        };
        let meaning = self.look_up(*name)?;
        let fits = match &meaning {
            Meaning::Template(template) => template.routine.formals.len() == wanted.len(),
            Meaning::Routine(signature) if signature.results.is_empty() => {
                let types = all(wanted.iter().map(|(_, ty)| self.specifier(ty)))?;
                let mut pairs = signature.parameters.iter().zip(wanted.iter().zip(&types));
                signature.parameters.len() == wanted.len()
                    && pairs.all(|(parameter, ((by_value, _), ty))| {
                        parameter.by_value == *by_value && parameter.ty.matches(ty)
                    })
            }
            other => return self.not_a(*name, other, "a PROC"),
        };
        if !fits {
            let error = Diagnostic::error(
                actual.span,
                format!(
                    "{} does not have the parameters that are wanted",
                    self.quote(actual.span)
                ),
            );
            return self.refuse(error.also(specifier.span, "these are wanted"));
        }
        Ok(meaning)
    }

    /// Makes the copy of a template for one call, in the scope of the template's definition.
    pub(super) fn instantiate(
        &mut self,
        template: &Template,
        arguments: &[syntax::Expression],
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<Rc<Signature>> {
        let routine = &template.routine;
        if template.unit != self.unit.id || template.height > self.unit.scopes.height() {
            return self.fail(span, "a PROC that takes a PROC cannot be called from outside the scope of its definition");
        }
        if self.unit.frames.len() > crate::limits::INCLUDE_DEPTH {
            return Err(self
                .session
                .give_up(crate::parser::occam_pi(span, "recursion")));
        }
        self.expand(routine.span, 1)?;
        let pairs = routine
            .formals
            .iter()
            .zip(arguments)
            .filter(|(formal, _)| takes_procedure(formal));
        let procedures = all(pairs.map(|(formal, actual)| {
            Ok((
                formal.name,
                self.procedure_argument(&formal.specifier, actual)?,
            ))
        }))?;
        let hidden = self.unit.scopes.unwind(template.height);
        let signature = self.routine(routine, procedures, span, prelude);
        hidden
            .into_iter()
            .for_each(|binding| self.unit.scopes.push(binding));
        signature
    }
}
