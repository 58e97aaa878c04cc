//! Integer expressions in a normal form, so that subscripts can be compared without being known.

use std::rc::Rc;

use crate::interval::Interval;
use crate::tree::{Dyadic, NameId, Scalar};

/// A term with more atoms than this is taken as unknown, so that a chain of abbreviations cannot
/// grow one exponentially.
const ATOMS: u32 = 256;

/// A number that cannot change while its name is in scope.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Symbol {
    /// An index or a `VAL`. An array or record stands for its address.
    Value(NameId),
    /// The length of one dimension of an open array.
    Length(NameId, usize),
}

/// A constant plus a sum of multiples of atoms. A `BOOL` is 0 or 1.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Term {
    constant: i64,
    /// Sorted, with no zero coefficient and no rigid atom twice.
    parts: Option<Rc<[(Atom, i64)]>>,
    atoms: u32,
    /// Whether [`Atom::Unknown`] occurs anywhere in it.
    has_unknown: bool,
}

/// A part of a [`Term`] that is not a sum.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Atom {
    Symbol(Symbol),
    /// A value that is not known, such as a variable's. Two of these are never taken to be equal.
    Unknown,
    Apply(Dyadic, Term, Term),
    /// The number at an address in a constant table.
    Load(Scalar, Term),
}

impl Atom {
    fn operands(&self) -> impl Iterator<Item = &Term> {
        let operands = match self {
            Self::Symbol(_) | Self::Unknown => [None, None],
            Self::Apply(_, left, right) => [Some(left), Some(right)],
            Self::Load(_, address) => [Some(address), None],
        };
        operands.into_iter().flatten()
    }

    fn has_unknown(&self) -> bool {
        *self == Self::Unknown || self.operands().any(|operand| operand.has_unknown)
    }
}

impl From<i64> for Term {
    fn from(constant: i64) -> Self {
        Self {
            constant,
            parts: None,
            atoms: 0,
            has_unknown: false,
        }
    }
}

impl From<Symbol> for Term {
    fn from(symbol: Symbol) -> Self {
        Atom::Symbol(symbol).into()
    }
}

impl From<Atom> for Term {
    fn from(atom: Atom) -> Self {
        Self::sum(0, vec![(atom, 1)])
    }
}

impl Term {
    pub(crate) fn unknown() -> Self {
        let parts = Some(Rc::from([(Atom::Unknown, 1)]));
        Self {
            constant: 0,
            parts,
            atoms: 1,
            has_unknown: true,
        }
    }

    fn sum(constant: i64, mut parts: Vec<(Atom, i64)>) -> Self {
        parts.sort();
        let mut merged: Vec<(Atom, i64)> = Vec::with_capacity(parts.len());
        for (atom, coefficient) in parts {
            match merged.last_mut() {
                _ if atom == Atom::Unknown => return Self::unknown(),
                Some((last, total)) if *last == atom && !atom.has_unknown() => {
                    let Some(sum) = total.checked_add(coefficient) else {
                        return Self::unknown();
                    };
                    *total = sum;
                }
                _ => merged.push((atom, coefficient)),
            }
        }
        merged.retain(|(_, coefficient)| *coefficient != 0);
        let size = |atom: &Atom| 1 + atom.operands().map(|term| term.atoms).sum::<u32>();
        let atoms = merged.iter().map(|(atom, _)| size(atom)).sum();
        if atoms > ATOMS {
            return Self::unknown();
        }
        let has_unknown = merged.iter().any(|(atom, _)| atom.has_unknown());
        let parts = (!merged.is_empty()).then(|| merged.into());
        Self {
            constant,
            parts,
            atoms,
            has_unknown,
        }
    }

    /// `left operator right`, for `INT`s, or for any integers if the operator cannot wrap.
    pub(crate) fn apply(operator: Dyadic, left: &Self, right: &Self) -> Self {
        match (operator, left.as_constant(), right.as_constant()) {
            (Dyadic::Add, ..) => left.plus(right),
            (Dyadic::Subtract, ..) => left.minus(right),
            (Dyadic::Multiply, ..) => left.times(right),
            (_, Some(left), Some(right)) => {
                let value = Interval::from(left).dyadic(operator, right.into()).exact();
                value.map_or_else(Self::unknown, Self::from)
            }
            _ => Atom::Apply(operator, left.clone(), right.clone()).into(),
        }
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        let Some(constant) = self.constant.checked_add(other.constant) else {
            return Self::unknown();
        };
        match (self.as_constant(), other.as_constant()) {
            _ if self.is_unknown() || other.is_unknown() => Self::unknown(),
            (_, Some(_)) => Self {
                constant,
                ..self.clone()
            },
            (Some(_), _) => Self {
                constant,
                ..other.clone()
            },
            _ => Self::sum(constant, [self.parts(), other.parts()].concat()),
        }
    }

    pub(crate) fn minus(&self, other: &Self) -> Self {
        self.plus(&other.scaled(-1))
    }

    pub(crate) fn offset(&self, by: i64) -> Self {
        self.plus(&by.into())
    }

    pub(crate) fn scaled(&self, factor: i64) -> Self {
        match factor {
            0 => return 0.into(),
            1 => return self.clone(),
            _ => {}
        }
        let scale = |(atom, by): &(Atom, i64)| Some((atom.clone(), by.checked_mul(factor)?));
        let parts = self.parts().iter().map(scale).collect();
        match (self.constant.checked_mul(factor), parts) {
            (Some(constant), Some(parts)) => Self::sum(constant, parts),
            _ => Self::unknown(),
        }
    }

    /// Multiplies out, so that `(i + 1) * n` is `(i * n) + n`.
    pub(crate) fn times(&self, other: &Self) -> Self {
        if self.atoms * other.atoms > ATOMS {
            return Self::unknown();
        }
        let symbolic = Self {
            constant: 0,
            ..other.clone()
        };
        let mut product = self
            .scaled(other.constant)
            .plus(&symbolic.scaled(self.constant));
        for (left, a) in self.parts() {
            for (right, b) in other.parts() {
                let (first, second) = (left.min(right).clone(), left.max(right).clone());
                let atom = Atom::Apply(Dyadic::Multiply, first.into(), second.into());
                product = product.plus(&Self::from(atom).scaled(*a).scaled(*b));
            }
        }
        product
    }

    pub(crate) fn negation(&self) -> Self {
        Self::apply(Dyadic::Equal, self, &0.into())
    }

    pub(crate) fn constant_part(&self) -> i64 {
        self.constant
    }

    pub(crate) fn parts(&self) -> &[(Atom, i64)] {
        self.parts.as_deref().unwrap_or(&[])
    }

    pub(crate) fn as_constant(&self) -> Option<i64> {
        self.parts.is_none().then_some(self.constant)
    }

    /// The operands, if this is a constant plus one application of `operator`.
    pub(crate) fn operands_of(&self, operator: Dyadic) -> Option<(&Self, &Self)> {
        match self.parts() {
            [(Atom::Apply(applied, left, right), 1)] if *applied == operator => Some((left, right)),
            _ => None,
        }
    }

    pub(crate) fn is_unknown(&self) -> bool {
        matches!(self.parts(), [(Atom::Unknown, _)])
    }

    /// Whether its symbols alone decide its value, so that two copies of it are equal.
    pub(crate) fn is_rigid(&self) -> bool {
        !self.has_unknown
    }

    /// Whether `test` holds of any of its symbols.
    pub(crate) fn any_symbol(&self, test: &mut impl FnMut(Symbol) -> bool) -> bool {
        self.parts().iter().any(|(atom, _)| match atom {
            Atom::Symbol(symbol) => test(*symbol),
            _ => atom.operands().any(|operand| operand.any_symbol(test)),
        })
    }

    pub(crate) fn mentions(&self, symbol: Symbol) -> bool {
        self.any_symbol(&mut |other| other == symbol)
    }

    /// How much it grows when `symbol` grows by one, if that is a constant.
    pub(crate) fn slope(&self, symbol: Symbol) -> Option<i64> {
        let mut slope = 0;
        for (atom, coefficient) in self.parts() {
            if *atom == Atom::Symbol(symbol) {
                slope = *coefficient;
            } else if atom.operands().any(|operand| operand.mentions(symbol)) {
                return None;
            }
        }
        Some(slope)
    }

    /// Replaces, all at once, each symbol that `values` has a term for.
    pub(crate) fn substitute(&self, values: &impl Fn(Symbol) -> Option<Self>) -> Self {
        if !self.any_symbol(&mut |symbol| values(symbol).is_some()) {
            return self.clone();
        }
        self.parts()
            .iter()
            .fold(self.constant.into(), |sum, (atom, coefficient)| {
                let value = match atom {
                    Atom::Symbol(symbol) => values(*symbol).unwrap_or_else(|| (*symbol).into()),
                    Atom::Unknown => Self::unknown(),
                    Atom::Apply(operator, left, right) => Self::apply(
                        *operator,
                        &left.substitute(values),
                        &right.substitute(values),
                    ),
                    Atom::Load(scalar, address) => Self::load(*scalar, address.substitute(values)),
                };
                sum.plus(&value.scaled(*coefficient))
            })
    }

    pub(crate) fn with(&self, symbol: Symbol, value: &Self) -> Self {
        self.substitute(&|other| (other == symbol).then(|| value.clone()))
    }

    pub(crate) fn load(scalar: Scalar, address: Self) -> Self {
        if address.has_unknown || scalar.is_real() {
            return Self::unknown();
        }
        Atom::Load(scalar, address).into()
    }
}
