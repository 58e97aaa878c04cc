//! Specifications. Inside its scope an abbreviation is a name like any other; on the way out, what
//! was done to it becomes something done to its element.

use std::collections::HashMap;

use super::access::{Access, Mode};
use super::alias::Holder;
use super::location::{Location, known_length, open_dimensions};
use super::obligation::Question;
use super::template::Wiring;
use super::term::{Symbol, Term};
use super::unset::{self, UnsetRead};
use super::uses::Uses;
use super::walk::Walker;
use crate::tree::{
    Allocation, Element, Expression, NameId, RoutineId, Specification, SpecificationKind, Type,
    View, Visitor,
};

/// A routine or a `PLACED PAR`: code that has only some of the names around it at run time.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Frame {
    pub(super) entered: usize,
    /// The innermost routine, and when it was entered.
    pub(super) routine: Option<(RoutineId, usize)>,
}

/// What a symbol of an abbreviation stands for.
#[derive(Debug)]
pub(super) struct Definition {
    term: Term,
    frame: usize,
    /// Whether any term mentions the symbol itself.
    mentioned: bool,
}

/// A list of specifications that is in force.
pub(super) struct Scope<'p> {
    /// What the specifications themselves read.
    reads: Uses,
    entries: Vec<Entry<'p>>,
    symbols: Vec<Symbol>,
}

enum Entry<'p> {
    Declared(NameId),
    Abbreviation {
        name: NameId,
        element: &'p Element,
        found: Location,
        view: View,
        locks: usize,
    },
    Value {
        locks: usize,
    },
}

impl<'p> Walker<'p> {
    pub(super) fn declare(&mut self, name: NameId) {
        self.declared[name.0 as usize] = self.tick();
    }

    /// The term for a symbol. An abbreviation is replaced by its definition only in the frame that
    /// defines it, since other frames may lack the names in that definition. If the definition
    /// reads a variable the symbol is kept, so that two uses of it still compare as equal.
    pub(super) fn symbol(&mut self, symbol: Symbol) -> Term {
        if let Some(definition) = self.definitions.get_mut(&symbol) {
            if definition.frame == self.frame.entered && definition.term.is_rigid() {
                return definition.term.clone();
            }
            definition.mentioned = true;
        }
        symbol.into()
    }

    fn define(&mut self, scope: &mut Scope, symbol: Symbol, term: Term) {
        self.record.definitions.insert(symbol, term.clone());
        let definition = Definition {
            term,
            frame: self.frame.entered,
            mentioned: false,
        };
        self.definitions.insert(symbol, definition);
        scope.symbols.push(symbol);
    }

    pub(super) fn open(&mut self, specifications: &'p [Specification]) -> Scope<'p> {
        let mut scope = Scope {
            reads: Uses::default(),
            entries: Vec::new(),
            symbols: Vec::new(),
        };
        for specification in specifications {
            let reads = self.collect_uses(|this| this.specify(specification, &mut scope));
            scope.reads.merge(reads);
        }
        scope
    }

    fn specify(&mut self, specification: &'p Specification, scope: &mut Scope<'p>) {
        match &specification.kind {
            SpecificationKind::Declare(name) => {
                self.declare(*name);
                scope.entries.push(Entry::Declared(*name));
            }
            SpecificationKind::Abbreviate {
                name,
                element,
                view,
                lengths,
            } => {
                self.walk_lengths(lengths);
                self.abbreviate(*name, element, *view, scope);
            }
            SpecificationKind::Value {
                name,
                value,
                view,
                lengths,
            } => {
                self.walk_lengths(lengths);
                self.name_value(*name, value, *view, scope)
            }
            SpecificationKind::Routine(routine) => drop(self.summary(*routine)),
            SpecificationKind::Place(name, Allocation::At(address)) => {
                self.placed_at.insert(*name);
                self.visit_expression(address);
            }
            SpecificationKind::Place(..) => {}
        }
    }

    fn abbreviate(
        &mut self,
        name: NameId,
        element: &'p Element,
        view: View,
        scope: &mut Scope<'p>,
    ) {
        let (names, found) = self.mentioned_by(|this| this.locate(element));
        let parts = self.whole(element, &found, Mode::Read);
        self.inherit_exemptions(name, parts.iter().map(|(root, _)| *root));
        for dimension in open_dimensions(&self.program[name].ty) {
            let same = view == View::Same || has_same_shape(&self.program[name].ty, &element.ty);
            let length = if same {
                self.length(element, dimension)
            } else {
                Term::unknown()
            };
            self.define(scope, Symbol::Length(name, dimension), length);
        }
        let locks = self.locks.count();
        let holder = Holder::Abbreviation(name);
        self.take_parts(holder, parts, &names);
        self.freeze_reads(holder, &names);
        self.declare(name);
        scope.entries.push(Entry::Abbreviation {
            name,
            element,
            found,
            view,
            locks,
        });
    }

    fn name_value(
        &mut self,
        name: NameId,
        value: &'p Expression,
        view: View,
        scope: &mut Scope<'p>,
    ) {
        let (names, ()) = self.mentioned_by(|this| this.visit_expression(value));
        let same = view == View::Same;
        let term = if same {
            self.term(value)
        } else {
            Term::unknown()
        };
        self.define(scope, Symbol::Value(name), term);
        for dimension in open_dimensions(&self.program[name].ty) {
            let length = if same {
                self.value_length(value, dimension)
            } else {
                Term::unknown()
            };
            self.define(scope, Symbol::Length(name, dimension), length);
        }
        scope.entries.push(Entry::Value {
            locks: self.locks.count(),
        });
        self.freeze_reads(Holder::Abbreviation(name), &names);
        self.declare(name);
    }

    /// Rewrites each of `bodies` so that it mentions nothing of `scope`. Gives the term, in
    /// outer names, for each symbol of the scope that is still mentioned.
    pub(super) fn close(
        &mut self,
        scope: Scope<'p>,
        bodies: &mut [&mut Uses],
    ) -> HashMap<Symbol, Term> {
        for body in bodies.iter_mut() {
            let later = std::mem::replace(*body, scope.reads.clone());
            body.merge(later);
        }
        for entry in scope.entries.into_iter().rev() {
            match entry {
                Entry::Declared(name) => bodies
                    .iter_mut()
                    .for_each(|body| self.end_declaration(name, body)),
                Entry::Value { locks } => self.locks.release(locks),
                Entry::Abbreviation {
                    name,
                    element,
                    found,
                    view,
                    locks,
                } => {
                    self.locks.release(locks);
                    self.ends.learn(name, bodies.iter().map(|body| &**body));
                    if bodies.iter().any(|body| body.writes(name)) {
                        self.assigned_through(name, element, &found);
                    }
                    let location = self.seen_as(name, element, found, view);
                    bodies
                        .iter_mut()
                        .for_each(|body| resolve(name, &location, body));
                    self.record.abbreviations.insert(name, location);
                }
            }
        }
        let mut outside = HashMap::new();
        for symbol in scope.symbols {
            if let Some(definition) = self.definitions.remove(&symbol).filter(|it| it.mentioned) {
                let term = definition
                    .term
                    .substitute(&|earlier| outside.get(&earlier).cloned());
                outside.insert(symbol, term);
            }
        }
        if !outside.is_empty() {
            bodies
                .iter_mut()
                .for_each(|body| body.substitute(&|symbol| outside.get(&symbol).cloned()));
        }
        outside
    }

    /// How the parts of an abbreviation correspond to those of its element.
    fn seen_as(&self, name: NameId, element: &Element, found: Location, view: View) -> Location {
        let ty = &self.program[name].ty;
        if view == View::Same || has_same_shape(ty, &element.ty) {
            return found;
        }
        let lengths =
            (0..ty.dimensions().len()).map(|d| known_length(ty, d).unwrap_or_else(Term::unknown));
        if counts_alike(ty, &element.ty) && element.ty.dimensions().len() == 1 {
            Location::Flattened(found.into(), lengths.collect())
        } else {
            Location::Opaque(found.into())
        }
    }

    /// Removes the accesses to a name whose scope has ended. For a channel that a placement uses,
    /// it raises an obligation to find the processors at its ends.
    pub(super) fn end_declaration(&mut self, name: NameId, uses: &mut Uses) {
        let accesses = uses.accesses.remove(&name).unwrap_or_default();
        if !self.placed_at.contains(&name) {
            self.warnings
                .extend(unset::warning(&self.program[name], &accesses));
        }
        if accesses
            .iter()
            .any(|access| access.region.processor.is_some())
        {
            let symbols = accesses
                .iter()
                .flat_map(|access| access.region.free_symbols())
                .collect();
            let question = Question::Wiring(Wiring { name, accesses });
            uses.pending.push(
                self.obligations
                    .raise(question, self.program[name].span, symbols),
            );
        }
    }
}

fn resolve(name: NameId, location: &Location, uses: &mut Uses) {
    for mut access in uses.accesses.remove(&name).unwrap_or_default() {
        location.project(std::mem::take(&mut access.region), &mut |root, region| {
            // The order of accesses through different names is not kept.
            let direct = uses
                .accesses
                .get_mut(&root)
                .and_then(|list| list.first_mut());
            if let Some(first) = direct.filter(|_| access.mode == Mode::Write) {
                first.unset_read = UnsetRead::No;
            }
            uses.add(
                root,
                Access {
                    region,
                    element: None,
                    ..access
                },
            );
        });
    }
}

/// Whether the innermost components of the two types correspond one to one.
fn counts_alike(a: &Type, b: &Type) -> bool {
    a.base() == b.base() || matches!((a.base(), b.base()), (Type::Channel(_), Type::Channel(_)))
}

fn has_same_shape(a: &Type, b: &Type) -> bool {
    let (ours, theirs) = (a.dimensions(), b.dimensions());
    let inner_agree = ours
        .iter()
        .zip(&theirs)
        .skip(1)
        .all(|(a, b)| a.is_some() && a == b);
    counts_alike(a, b) && ours.len() == theirs.len() && inner_agree
}
