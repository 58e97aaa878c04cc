//! Runs of specifications, and the declarations, allocations and pragmas among them.

use std::collections::HashSet;

use super::expression::Term;
use super::scope::{Meaning, Origin};
use super::types::Ty;
use super::{Checker, element};
use crate::constant::fold;
use crate::session::{Fallible, Reported};
use crate::syntax::{self, Identifier, SpecificationKind as Syntax};
use crate::tree::{
    self, Allocation, Constant, NameId, NameKind, Process, ProcessKind, Specification,
    SpecificationKind,
};
use crate::{Diagnostic, Span, limits};

/// A checked run of specifications. An `INITIAL` is a declaration and an assignment, so the run is
/// cut wherever an abbreviation has to see the effect of one.
#[derive(Debug, Default)]
pub(super) struct Prelude {
    stages: Vec<Stage>,
}

#[derive(Debug, Default)]
struct Stage {
    specifications: Vec<Specification>,
    assignments: Vec<Process>,
}

impl Prelude {
    pub(super) fn push(&mut self, kind: SpecificationKind, span: Span) {
        let reads = matches!(
            kind,
            SpecificationKind::Abbreviate { .. } | SpecificationKind::Value { .. }
        );
        if self
            .stages
            .last()
            .is_some_and(|stage| reads && !stage.assignments.is_empty())
        {
            self.stages.push(Stage::default());
        }
        self.last()
            .specifications
            .push(Specification { kind, span });
    }

    /// Adds an assignment that takes place before the process starts.
    pub(super) fn initialise(&mut self, variable: tree::Element, value: tree::Expression) {
        self.last()
            .assignments
            .push(Process::assignment(variable, value));
    }

    fn last(&mut self) -> &mut Stage {
        if self.stages.is_empty() {
            self.stages.push(Stage::default());
        }
        let last = self.stages.len() - 1;
        &mut self.stages[last]
    }

    pub(super) fn append(&mut self, later: Self) {
        for stage in later.stages {
            for Specification { kind, span } in stage.specifications {
                self.push(kind, span);
            }
            self.last().assignments.extend(stage.assignments);
        }
    }

    /// `process` in the scope of these specifications.
    pub(super) fn around(self, process: Process) -> Process {
        self.stages
            .into_iter()
            .rev()
            .fold(process, |inner, mut stage| {
                let span = stage
                    .specifications
                    .first()
                    .map_or(inner.span, |first| first.span);
                let body = if stage.assignments.is_empty() {
                    inner
                } else {
                    stage.assignments.push(inner);
                    Process::sequence(stage.assignments, span)
                };
                Process {
                    kind: ProcessKind::Block(stage.specifications, Box::new(body)),
                    span,
                }
            })
    }

    /// The plain list that it is if it has no `INITIAL`.
    pub(super) fn into_list(mut self) -> Result<Vec<Specification>, Self> {
        match self.stages.first() {
            Some(stage) if !stage.assignments.is_empty() => Err(self),
            _ => Ok(self.stages.pop().unwrap_or_default().specifications),
        }
    }
}

/// The names that one run of specifications declares, and that it may therefore place.
#[derive(Default)]
struct Placing {
    first: u32,
    placed: HashSet<NameId>,
    ports: Vec<NameId>,
}

impl Checker<'_, '_> {
    /// Brings specifications into the current scope.
    pub(super) fn specifications(&mut self, specifications: &[syntax::Specification]) -> Prelude {
        let mut prelude = Prelude::default();
        let mut placing = Placing {
            first: self.names.len() as u32,
            ..Placing::default()
        };
        let nesting = self.unit.initial_nesting;
        for specification in specifications {
            if self.session.has_given_up() {
                break;
            }
            let height = self.unit.scopes.height();
            self.index_scope(specification.span);
            self.specification(specification, &mut prelude, &mut placing);
            self.index_specification(specification, height);
            self.unit.initial_nesting = nesting + prelude.stages.len().saturating_sub(1);
            if self.unit.initial_nesting > limits::NESTING {
                let message = format!(
                    "each abbreviation after an INITIAL is one level deeper, and this is past the limit of {}",
                    limits::NESTING
                );
                self.session
                    .give_up(Diagnostic::error(specification.span, message));
            }
        }
        if specifications
            .iter()
            .any(|specification| matches!(specification.kind, Syntax::Broken(_)))
        {
            // That may have been a `PLACE`.
            placing.ports.clear();
        }
        for port in placing
            .ports
            .into_iter()
            .filter(|port| !placing.placed.contains(port))
        {
            let port = self.name(port);
            let error = Diagnostic::error(
                port.span,
                format!("the port `{}` has no address", port.text),
            );
            self.session.report(error.help(format!(
                "follow its declaration with `PLACE {} AT address:`",
                port.text
            )));
        }
        prelude
    }

    /// The same where no process can run between the specifications. `before` says where that is.
    pub(super) fn plain_specifications(
        &mut self,
        specifications: &[syntax::Specification],
        before: &str,
    ) -> Fallible<Vec<Specification>> {
        self.specifications(specifications)
            .into_list()
            .or_else(|prelude| {
                let span = prelude.stages[0].assignments[0].span;
                let error =
                    Diagnostic::error(span, format!("INITIAL cannot stand before {before}"));
                self.refuse(
                    error.help("move it to the process below, or above the whole construction"),
                )
            })
    }

    fn specification(
        &mut self,
        specification: &syntax::Specification,
        prelude: &mut Prelude,
        placing: &mut Placing,
    ) {
        let span = specification.span;
        let (name, meaning) = match &specification.kind {
            Syntax::Declare(ty, names) => return self.declare(ty, names, span, prelude, placing),
            Syntax::Nodes(ty, names) => return self.number_nodes(ty, names),
            Syntax::Abbreviate(abbreviation) => (
                abbreviation.name,
                self.abbreviate(abbreviation, span, prelude),
            ),
            Syntax::Routine(routine) => (routine.name, self.define_routine(routine, span, prelude)),
            Syntax::DataType(name, like) => (*name, self.named_type(*name, like)),
            Syntax::Record {
                name,
                packed,
                fields,
            } => (*name, self.record_type(*name, *packed, fields)),
            Syntax::Protocol(name, items) => (*name, self.named_protocol(*name, items)),
            Syntax::VariantProtocol(name, variants) => {
                (*name, self.variant_protocol(*name, variants))
            }
            Syntax::Place(placed, syntax::Allocation::In(array)) => {
                let _ = self.place_in(placed, array, span, prelude);
                return;
            }
            Syntax::Place(placed, allocation) => {
                if let Ok(Some((name, allocation))) = self.place(placed, allocation, placing) {
                    prelude.push(SpecificationKind::Place(name, allocation), span);
                }
                return;
            }
            Syntax::Broken(broken) => {
                self.broken(broken);
                return broken
                    .specified
                    .iter()
                    .for_each(|&name| self.bind(name, Err(Reported)));
            }
            Syntax::Use(unit) => return self.use_unit(*unit, span),
            Syntax::Shared(names) => return self.exempt(names, |name| name.shared = true),
            Syntax::PermitAliases(names) => {
                return self.exempt(names, |name| name.permit_aliases = true);
            }
        };
        self.bind(name, meaning);
    }

    fn declare(
        &mut self,
        ty: &syntax::Type,
        names: &[Identifier],
        span: Span,
        prelude: &mut Prelude,
        placing: &mut Placing,
    ) {
        let ty = self.sized_type(ty);
        let ty = self.distinct(names.iter(), "name").and(ty);
        for &name in names {
            let meaning = ty.clone().map(|ty| {
                let id = self.new_name(name, NameKind::Declared, &ty);
                prelude.push(SpecificationKind::Declare(id), span);
                if matches!(ty.base(), Ty::Port(_)) {
                    placing.ports.push(id);
                }
                Meaning::Object(id, ty)
            });
            self.bind(name, meaning);
        }
    }

    /// Gives `None` for an allocation that has no effect, such as that of a channel to a link.
    fn place(
        &mut self,
        placed: &syntax::Expression,
        allocation: &syntax::Allocation,
        placing: &mut Placing,
    ) -> Fallible<Option<(NameId, Allocation)>> {
        let Some(name) = element::written_root(placed) else {
            return self.fail(placed.span, "PLACE takes a name");
        };
        let meaning = self.look_up(name)?;
        let is_inert = !matches!(&meaning, Meaning::Object(_, ty) if !matches!(ty.base(), Ty::Channel(_) | Ty::Timer));
        let syntax::Allocation::At(address) = allocation else {
            return Ok(None);
        };
        let address = self.value_of(address, &Ty::INT);
        let Meaning::Object(id, _) = meaning else {
            return self.not_a(name, &meaning, "a variable, channel, timer or port");
        };
        if is_inert {
            return address.map(|_| None);
        }
        let is_new = placing.placed.insert(id);
        let is_declared_here = id.0 >= placing.first && self.name(id).kind == NameKind::Declared;
        if !is_declared_here || placed.span != name.span || !is_new {
            let error = Diagnostic::error(
                placed.span,
                format!("{} cannot be placed here", self.quote(placed.span)),
            );
            return self.refuse(
                error.help(
                    "a whole variable or port is placed once, straight after its declaration",
                ),
            );
        }
        Ok(Some((id, Allocation::At(address?))))
    }

    /// The 2.0 draft's `PLACE name IN array`. A constant is copied there. Code and workspaces live
    /// where no program can see them, so for those the array is left alone.
    fn place_in(
        &mut self,
        placed: &syntax::Expression,
        array: &syntax::Expression,
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<()> {
        let (array, ty) = self.target(array)?;
        self.require(&Ty::array(None, Ty::INT), &ty, array.span)?;
        let meaning = element::written_root(placed)
            .map(|name| self.look_up(name))
            .transpose()?;
        let Some(Meaning::Constant(constant, constant_type)) = meaning else {
            return Ok(());
        };
        let mut bytes = fold::to_bytes(&constant, &constant_type.erase()).to_vec();
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        let length = bytes.len() as u32 / 4;
        if ty
            .as_array()
            .is_some_and(|(room, _)| room.is_some_and(|room| room < length))
        {
            return self.fail(
                span,
                format!("the constant takes {length} words, so it does not fit in {ty}"),
            );
        }
        let words = Ty::array(Some(length), Ty::INT);
        let [start, count] =
            [0, length.into()].map(|bound| Box::new(Term::int(bound, span).expression));
        let kind = tree::ElementKind::Segment {
            array: Box::new(array),
            start,
            count: Some(count),
        };
        let target = tree::Element {
            kind,
            ty: words.erase(),
            span,
        };
        prelude.initialise(
            target,
            Term::of_constant(Constant::Bytes(bytes.into()), words, span).expression,
        );
        Ok(())
    }

    /// Gives each `NODE` the next processor number.
    fn number_nodes(&mut self, ty: &syntax::Type, names: &[Identifier]) {
        let ty = self.sized_type(ty);
        for &name in names {
            let meaning = ty.clone().and_then(|ty| {
                self.charge_constant(ty.extent() as usize, name.span)?;
                let first = self.nodes;
                self.nodes += ty.extent() as u32 / 4;
                let numbers = (first..self.nodes).flat_map(u32::to_le_bytes).collect();
                Ok(fold::from_bytes(numbers, &ty.erase())
                    .map_or(Meaning::Unknown, |numbers| Meaning::Constant(numbers, ty)))
            });
            self.bind_as(name, meaning.unwrap_or(Meaning::Unknown), Origin::Given);
        }
    }

    fn exempt(&mut self, names: &[Identifier], mark: fn(&mut tree::Name)) {
        for &name in names {
            match self.look_up(name) {
                Ok(Meaning::Object(id, _)) => mark(&mut self.names[id.0 as usize]),
                Ok(Meaning::Constant(..)) | Err(_) => {}
                Ok(other) => _ = self.not_a::<()>(name, &other, "a variable or channel"),
            }
        }
    }
}
