//! Puts what the usage check knows about channel ends into the form of [`Ownership`].
//!
//! Abbreviations are replaced by what they stand for. Lowering then files each part under the
//! function and the site that it belongs to.

use std::collections::{BTreeMap, HashMap};

use occrun_proto::bytecode::{
    Arguments, Channels, ChannelsId, Claim, Direction, Operator, Ownership, Replicator, Term,
    TermId,
};

use crate::Span;
use crate::placement::PlacedPar;
use crate::tree::{
    Dyadic, ElementKind, Expression, ExpressionKind, NameId, NameKind, ParId, Program, RoutineId,
    Type,
};
use crate::usage::access::{Binder, Mode, Region};
use crate::usage::environment::Environment;
use crate::usage::location::Location;
use crate::usage::record::{Record, RecordedCall};
use crate::usage::term::{self as usage, Atom, Symbol};

/// The parts of the table, by their positions in the tree.
#[derive(Debug, Default)]
pub(crate) struct Parts {
    /// All but [`Ownership::starts`].
    pub(crate) table: Ownership,
    pub(crate) branches: HashMap<(ParId, usize), (Option<Replicator>, Vec<Claim>)>,
    /// By the calling routine and the call. A call that binds nothing is left out.
    pub(crate) calls: HashMap<(Option<RoutineId>, Span), Arguments>,
    pub(crate) placed: HashMap<ParId, PlacedParts>,
}

#[derive(Debug)]
pub(crate) struct PlacedParts {
    pub(crate) keys: Vec<TermId>,
    pub(crate) captures: Vec<ChannelsId>,
    /// For each body.
    pub(crate) indices: Vec<Vec<TermId>>,
}

impl Parts {
    pub(crate) fn new(
        program: &Program,
        record: &Record,
        placed: &BTreeMap<ParId, PlacedPar>,
        environment: &Environment,
    ) -> Parts {
        let mut parts = Parts::default();
        let mut builder = Builder {
            program,
            record,
            table: Ownership::default(),
            terms: HashMap::new(),
            symbols: HashMap::new(),
            views: HashMap::new(),
            names: HashMap::new(),
        };
        for branch in &record.branches {
            let replicator = branch.replicator.as_ref().map(|it| builder.replicator(it));
            let claims = branch.ends.iter().map(|end| builder.claim(end)).collect();
            parts
                .branches
                .insert((branch.par, branch.position), (replicator, claims));
        }
        for (&id, par) in placed {
            parts.placed.insert(id, builder.placed(par));
        }
        // Callees come first, so that a call knows which parameters the table mentions.
        let mut calls: Vec<_> = record.calls.iter().collect();
        calls.sort_by_key(|call| (call.caller.is_none(), call.caller));
        for call in calls {
            let arguments = builder.arguments(call);
            if arguments != Arguments::default() {
                parts.calls.insert((call.caller, call.span), arguments);
            }
        }
        parts.table = builder.finish(environment);
        parts
    }
}

struct Builder<'a> {
    program: &'a Program,
    record: &'a Record,
    table: Ownership,
    terms: HashMap<Term, TermId>,
    symbols: HashMap<Symbol, TermId>,
    views: HashMap<Channels, ChannelsId>,
    names: HashMap<NameId, ChannelsId>,
}

impl Builder<'_> {
    /// Adds the constant tables that a term may read.
    fn finish(mut self, environment: &Environment) -> Ownership {
        let Ownership { terms, tables, .. } = &mut self.table;
        if terms.iter().any(|term| matches!(term, Term::Load { .. })) {
            for term in terms {
                // A subscript such as `i - 1` puts the constant a little below its table.
                if let Term::Constant(address) = *term
                    && let Ok(number) = u32::try_from(address.saturating_add(1 << 31) >> 32)
                    && let Some(bytes) = environment.table(number)
                {
                    tables.entry(number).or_insert_with(|| bytes.to_vec());
                }
            }
        }
        self.table
    }

    fn claim(&mut self, (name, mode, region): &(NameId, Mode, Region)) -> Claim {
        let subscripts = region.path.iter().map(|step| {
            let ranges = step.iter();
            ranges
                .map(|range| (self.term(&range.low), self.term(&range.high)))
                .collect()
        });
        let (binders, guards) = (&region.context.binders, &region.context.guards);
        Claim {
            subscripts: subscripts.collect(),
            channels: self.name(*name),
            direction: match mode {
                Mode::Output => Direction::Output,
                _ => Direction::Input,
            },
            replicators: binders.iter().rev().map(|it| self.replicator(it)).collect(),
            guards: guards.iter().map(|guard| self.term(guard)).collect(),
        }
    }

    fn replicator(&mut self, binder: &Binder) -> Replicator {
        Replicator {
            index: self.symbol(binder.index),
            start: self.term(&binder.start),
            count: self.term(&binder.count),
            step: self.term(&binder.step),
        }
    }

    fn placed(&mut self, par: &PlacedPar) -> PlacedParts {
        let indices = par.bodies.iter().map(|body| {
            let names = body.indices.iter();
            names
                .map(|&name| self.symbol(Symbol::Value(name)))
                .collect()
        });
        PlacedParts {
            indices: indices.collect(),
            captures: par.captures.iter().map(|&name| self.name(name)).collect(),
            keys: (par.keys.iter())
                .map(|key| match symbol_of(key) {
                    Some(symbol) => self.symbol(symbol),
                    None => self.intern(Term::Unknown),
                })
                .collect(),
        }
    }

    fn arguments(&mut self, call: &RecordedCall) -> Arguments {
        let mut arguments = Arguments::default();
        for (symbol, value) in &call.values {
            if let Some(&formal) = self.symbols.get(symbol) {
                arguments.values.push((formal, self.term(value)));
            }
        }
        for (name, actual) in self.program[call.callee]
            .parameters
            .iter()
            .zip(&call.references)
        {
            if let Some(&formal) = self.names.get(name) {
                arguments.channels.push((formal, self.view(actual)));
            }
        }
        arguments
    }

    fn name(&mut self, id: NameId) -> ChannelsId {
        let name = &self.program[id];
        if let Some(&known) = self.names.get(&id) {
            return known;
        }
        if !matches!(name.ty.base(), Type::Channel(_)) {
            return self.intern_view(Channels::Nothing);
        }
        let channels = match (name.kind, self.record.abbreviations.get(&id)) {
            (_, Some(element)) => self.view(element),
            (NameKind::ReferenceParameter, _) => {
                ChannelsId(push(&mut self.table.channels, Channels::Parameter))
            }
            (NameKind::Declared, _) => {
                let declared = Channels::Declared {
                    name: name.text.clone(),
                    dimensions: name.ty.dimensions().into_iter().flatten().collect(),
                };
                ChannelsId(push(&mut self.table.channels, declared))
            }
            _ => self.intern_view(Channels::Nothing),
        };
        self.names.insert(id, channels);
        channels
    }

    fn view(&mut self, element: &Location) -> ChannelsId {
        let channels = match element {
            Location::Name(name) => return self.name(*name),
            Location::Part(array, index) => Channels::Component {
                array: self.view(array),
                index: self.term(index),
            },
            Location::Segment(array, range) => Channels::Segment {
                array: self.view(array),
                start: self.term(&range.low),
                end: self.term(&range.high),
            },
            Location::Table(entries) => {
                Channels::Table(entries.iter().map(|it| self.view(it)).collect())
            }
            Location::Flattened(array, lengths) => Channels::Reshaped {
                array: self.view(array),
                lengths: lengths.iter().map(|length| self.term(length)).collect(),
            },
            Location::Opaque(array) => Channels::Opaque(self.view(array)),
            Location::Value => Channels::Nothing,
        };
        self.intern_view(channels)
    }

    fn intern_view(&mut self, channels: Channels) -> ChannelsId {
        let entry = self.views.entry(channels);
        *entry.or_insert_with_key(|it| ChannelsId(push(&mut self.table.channels, it.clone())))
    }

    fn symbol(&mut self, symbol: Symbol) -> TermId {
        if let Some(&known) = self.symbols.get(&symbol) {
            return known;
        }
        let term = match self.record.definitions.get(&symbol) {
            Some(definition) => self.term(definition),
            None => TermId(push(&mut self.table.terms, Term::Symbol)),
        };
        self.symbols.insert(symbol, term);
        term
    }

    fn term(&mut self, term: &usage::Term) -> TermId {
        let constant = term.constant_part();
        let mut sum = (constant != 0).then(|| self.intern(Term::Constant(constant)));
        for (atom, coefficient) in term.parts() {
            let mut part = self.atom(atom);
            if *coefficient != 1 {
                let factor = self.intern(Term::Constant(*coefficient));
                part = self.intern(Term::Apply(Operator::Multiply, part, factor));
            }
            sum = Some(sum.map_or(part, |sum| {
                self.intern(Term::Apply(Operator::Add, sum, part))
            }));
        }
        sum.unwrap_or_else(|| self.intern(Term::Constant(0)))
    }

    fn atom(&mut self, atom: &Atom) -> TermId {
        match atom {
            Atom::Symbol(symbol) => self.symbol(*symbol),
            Atom::Unknown => self.intern(Term::Unknown),
            Atom::Apply(operator, left, right) => {
                let (left, right) = (self.term(left), self.term(right));
                self.apply(*operator, left, right)
            }
            Atom::Load(scalar, address) => {
                let (address, bytes) = (self.term(address), scalar.size() as u8);
                self.intern(Term::Load { address, bytes })
            }
        }
    }

    fn apply(&mut self, dyadic: Dyadic, left: TermId, right: TermId) -> TermId {
        use Dyadic as D;
        let operator = match dyadic {
            D::Add | D::WrappingAdd => Operator::Add,
            D::Subtract | D::WrappingSubtract => Operator::Subtract,
            D::Multiply | D::WrappingMultiply => Operator::Multiply,
            D::Divide => Operator::Divide,
            D::Remainder => Operator::Remainder,
            D::BitAnd | D::And => Operator::And,
            D::BitOr | D::Or => Operator::Or,
            D::BitXor => Operator::Xor,
            D::ShiftLeft => Operator::ShiftLeft,
            D::ShiftRight => Operator::ShiftRight,
            D::Equal => Operator::Equal,
            D::NotEqual => Operator::NotEqual,
            D::Less => Operator::Less,
            D::LessOrEqual => Operator::LessOrEqual,
            D::Greater => return self.apply(D::Less, right, left),
            D::GreaterOrEqual => return self.apply(D::LessOrEqual, right, left),
            D::After => {
                let zero = self.intern(Term::Constant(0));
                let difference = self.apply(D::WrappingSubtract, left, right);
                return self.apply(D::Less, zero, difference);
            }
        };
        let result = self.intern(Term::Apply(operator, left, right));
        match dyadic {
            D::WrappingAdd | D::WrappingSubtract | D::WrappingMultiply => {
                self.intern(Term::Wrap(result))
            }
            _ => result,
        }
    }

    fn intern(&mut self, term: Term) -> TermId {
        let entry = self.terms.entry(term);
        *entry.or_insert_with(|| TermId(push(&mut self.table.terms, term)))
    }
}

/// Adds an item to a list, and gives its position.
fn push<T>(list: &mut Vec<T>, item: T) -> u32 {
    list.push(item);
    list.len() as u32 - 1
}

/// The symbol whose value a key of a `PLACED PAR` is.
fn symbol_of(key: &Expression) -> Option<Symbol> {
    match &key.kind {
        ExpressionKind::Convert(_, value) => symbol_of(value),
        ExpressionKind::Element(element) => match element.kind {
            ElementKind::Name(name) => Some(Symbol::Value(name)),
            _ => None,
        },
        ExpressionKind::Size(array) => {
            let outer = std::iter::successors(Some(array), |array| match &array.kind {
                ElementKind::Subscript { array, .. } => Some(array),
                _ => None,
            });
            Some(Symbol::Length(array.root()?, outer.count() - 1))
        }
        _ => None,
    }
}
