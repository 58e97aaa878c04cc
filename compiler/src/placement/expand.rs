//! From a `PLACED PAR` in terms of its parameters to its placements in numbers.

use std::collections::BTreeMap;

use occrun_proto::bytecode::{Direction, End, Extent, ProcessorId};

use super::{PlacedPar, Placement, Variant};
use crate::interval::Interval;
use crate::tree::{
    Constant, Element, ElementKind, Expression, ExpressionKind, NameId, Program, Rounding, Type,
};
use crate::usage::access::{Access, Mode};
use crate::usage::environment::{Environment, Run};
use crate::usage::obligation::{Reach, Refusal};
use crate::usage::parallel::describe_clash;
use crate::usage::sweep::Claims;
use crate::usage::template::{BodyTemplate, Template};
use crate::usage::term::Symbol;
use crate::{Diagnostic, Span, limits};

const CONSTANTS: &str = "the network is fixed before the program runs, so this may depend only on constants, on indices with constant bounds, and on parameters that every call gives such values";

impl Template {
    /// Works out the placements for each way in which the program reaches the construct.
    pub(crate) fn expand(
        self,
        program: &Program,
        mut reach: Reach,
        environment: &mut Environment,
    ) -> Result<PlacedPar, Diagnostic> {
        let known = keep_exact_symbols(&mut reach);
        let keys = known
            .into_iter()
            .filter_map(|at| Some((at, key(program, reach.symbols[at], reach.span)?)));
        let (positions, mut keys): (Vec<usize>, Vec<Expression>) = keys.unzip();
        let mut variants = BTreeMap::<Vec<i32>, Vec<Placement>>::new();
        let mut room = limits::PLACEMENTS;
        reach.try_each(environment, |environment, instance| {
            let placements = self.placements(program, environment, &mut room)?;
            let key = positions.iter().map(|&at| instance.values[at].least as i32).collect();
            if *variants.entry(key).or_insert_with(|| placements.clone()) == placements {
                return Ok(());
            }
            let message = "this PLACED PAR is laid out by a table that differs from call to call";
            let help = "pass the numbers as separate parameters, or subscript one constant table by a parameter";
            Err(Diagnostic::error(reach.span, message).help(help).into())
        })?;
        let variant = |(key, placements)| Variant { key, placements };
        let mut variants: Vec<Variant> = variants.into_iter().map(variant).collect();
        if variants
            .windows(2)
            .all(|pair| pair[0].placements == pair[1].placements)
        {
            keys.clear();
            variants.truncate(1);
            variants.iter_mut().for_each(|variant| variant.key.clear());
        }
        let bodies = self
            .bodies
            .into_iter()
            .map(|template| template.body)
            .collect();
        Ok(PlacedPar {
            captures: self.captures,
            keys,
            bodies,
            variants,
        })
    }

    /// The placements for the present bindings. `room` counts down to the limit on placements.
    fn placements(
        &self,
        program: &Program,
        environment: &mut Environment,
        room: &mut usize,
    ) -> Result<Vec<Placement>, Refusal> {
        let accesses: Vec<&Access> = self
            .bodies
            .iter()
            .flat_map(|body| &body.ends)
            .map(|end| &end.1)
            .collect();
        let rank = |&name: &NameId| program[name].ty.dimensions().len();
        let mut expansion = Expansion {
            claims: self
                .captures
                .iter()
                .map(|name| Claims::new(rank(name)))
                .collect(),
            placements: Vec::new(),
            numbers: (!program.repeats_processors).then(BTreeMap::new),
            indices: Vec::new(),
            first_access: 0,
            room,
        };
        for (position, body) in self.bodies.iter().enumerate() {
            expansion.replicate(environment, position, body)?;
            expansion.first_access += body.ends.len();
        }
        for (claims, &name) in expansion.claims.iter().zip(&self.captures) {
            if let Some(clash) = claims.clash(environment)? {
                let pair = clash.claims.map(|claim| accesses[claim.access as usize]);
                let [a, b] = clash
                    .claims
                    .map(|claim| expansion.placements[claim.owner as usize].processor);
                let parties = format!("processors {a} and {b}");
                return Err(describe_clash(&program[name], &clash, pair, &parties).into());
            }
        }
        Ok(expansion.placements)
    }
}

/// Gives the positions of the symbols that are exact in every instance, since only those can choose
/// a variant. The others become unknown in all instances.
fn keep_exact_symbols(reach: &mut Reach) -> Vec<usize> {
    let is_known = |&at: &usize| {
        reach
            .instances
            .keys()
            .all(|instance| instance.values[at].exact().is_some())
    };
    let (known, unknown): (Vec<usize>, Vec<usize>) = (0..reach.symbols.len()).partition(is_known);
    for (mut instance, call) in std::mem::take(&mut reach.instances) {
        let is_to_blame = unknown
            .iter()
            .any(|&at| instance.values[at].exact().is_none());
        unknown
            .iter()
            .for_each(|&at| instance.values[at] = Interval::ANY);
        let blamed = reach.instances.entry(instance).or_insert(call);
        if is_to_blame {
            *blamed = call;
        }
    }
    known
}

/// An `INT` expression for a symbol, unless it stands for a table.
fn key(program: &Program, symbol: Symbol, span: Span) -> Option<Expression> {
    let expression = |kind, ty| Expression { kind, ty, span };
    let (Symbol::Value(name) | Symbol::Length(name, _)) = symbol;
    let mut element = Element {
        kind: ElementKind::Name(name),
        ty: program[name].ty.clone(),
        span,
    };
    if let Symbol::Length(_, dimension) = symbol {
        for _ in 0..dimension {
            let ty = element.ty.component()?.clone();
            let index = expression(ExpressionKind::Constant(Constant::Int(0)), Type::INT).into();
            element = Element {
                kind: ElementKind::Subscript {
                    array: element.into(),
                    index,
                },
                ty,
                span,
            };
        }
        return Some(expression(ExpressionKind::Size(element.into()), Type::INT));
    }
    let ty = Type::Scalar(element.ty.scalar()?);
    let value = expression(ExpressionKind::Element(element.into()), ty);
    Some(match value.ty == Type::INT {
        true => value,
        false => expression(
            ExpressionKind::Convert(Rounding::Round, value.into()),
            Type::INT,
        ),
    })
}

struct Expansion<'a> {
    /// For each capture.
    claims: Vec<Claims>,
    placements: Vec<Placement>,
    /// Where each processor is placed, if it may be placed only once.
    numbers: Option<BTreeMap<ProcessorId, Span>>,
    /// Of the replicators that have been entered.
    indices: Vec<i32>,
    /// How many accesses the earlier bodies have.
    first_access: usize,
    room: &'a mut usize,
}

impl Expansion<'_> {
    fn replicate(
        &mut self,
        environment: &mut Environment,
        position: usize,
        body: &BodyTemplate,
    ) -> Result<(), Refusal> {
        let Some((binder, span)) = body.binders.get(self.indices.len()) else {
            return self.add_placement(environment, position, body);
        };
        let Some(indices) = environment.exact_indices(binder) else {
            let message =
                "the bounds of this PLACED PAR are not known when the program is compiled";
            return Err(Diagnostic::error(*span, message).help(CONSTANTS).into());
        };
        let count = environment.value(&binder.count).least;
        if count < 0 {
            return Err(Diagnostic::error(
                *span,
                format!("this PLACED PAR has a count of {count}"),
            )
            .into());
        }
        if count as usize > *self.room {
            return Err(too_many(*span));
        }
        environment.spend_on_replicator(binder)?;
        for index in indices {
            let overflow = |_| Diagnostic::error(*span, "the index of this PLACED PAR overflows");
            self.indices.push(index.try_into().map_err(overflow)?);
            let binding = [(binder.index, index.into())].into_iter();
            environment.with_bindings(binding, |environment| {
                self.replicate(environment, position, body)
            })?;
            self.indices.pop();
        }
        Ok(())
    }

    fn add_placement(
        &mut self,
        environment: &mut Environment,
        position: usize,
        body: &BodyTemplate,
    ) -> Result<(), Refusal> {
        *self.room = self
            .room
            .checked_sub(1)
            .ok_or_else(|| too_many(body.body.span))?;
        let processor = self.number(environment, body)?;
        let mut boxes: Vec<(u32, Direction, Vec<Run>)> = Vec::new();
        for (at, (capture, access)) in body.ends.iter().enumerate() {
            let direction = if access.mode == Mode::Input {
                Direction::Input
            } else {
                Direction::Output
            };
            let (owner, access) = (self.placements.len(), (self.first_access + at, access));
            self.claims[*capture as usize].add(environment, owner, access, |runs| {
                boxes.push((*capture, direction, runs.to_vec()));
            })?;
        }
        boxes.sort_unstable();
        boxes.dedup();
        let end = |(capture, direction, runs): (u32, Direction, Vec<Run>)| {
            let extents = runs
                .into_iter()
                .map(|(start, end)| Extent { start, end })
                .collect();
            End {
                capture,
                direction,
                extents,
            }
        };
        let ends = boxes.into_iter().map(end).collect();
        self.placements.push(Placement {
            processor,
            body: position,
            indices: self.indices.clone(),
            ends,
        });
        Ok(())
    }

    fn number(
        &mut self,
        environment: &Environment,
        body: &BodyTemplate,
    ) -> Result<ProcessorId, Diagnostic> {
        let span = body.number_span;
        let number = environment.value(&body.number).exact().ok_or_else(|| {
            let message = "this processor's number is not known when the program is compiled";
            Diagnostic::error(span, message).help(CONSTANTS)
        })?;
        let overflow = |_| {
            Diagnostic::error(
                span,
                format!("the processor number {number} does not fit an INT"),
            )
        };
        let processor = ProcessorId(number.try_into().map_err(overflow)?);
        let Some(first) = self
            .numbers
            .as_mut()
            .and_then(|numbers| numbers.insert(processor, span))
        else {
            return Ok(processor);
        };
        let error = Diagnostic::error(
            span,
            format!("processor {number} is placed twice in this PLACED PAR"),
        );
        let error = match first == span {
            true => error.label("two replicas have this number"),
            false => error
                .label("placed again here")
                .also(first, "first placed here"),
        };
        Err(error.help(
            "give each placement its own number, or put both processes in a PAR on one PROCESSOR",
        ))
    }
}

fn too_many(span: Span) -> Refusal {
    let message = format!(
        "this PLACED PAR goes past the limit of {} placements",
        limits::PLACEMENTS
    );
    Diagnostic::error(span, message).into()
}
