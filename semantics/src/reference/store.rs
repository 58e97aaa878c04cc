//! The store `σ`. It is made of bytes, because occam 2.1 can see any value as its bytes.

use occrun_compiler::Span;
use occrun_compiler::tree::{Scalar, Type};

use super::configuration::{Channel, Scope, Thread, ThreadId};
use super::halt::{Fallible, doubt, fault};
use super::{Limit, Step};

/// A byte, or [`UNKNOWN`].
pub(crate) type Cell = u16;

/// A byte of a variable that is not set, or of a value that came from a clock.
pub(crate) const UNKNOWN: Cell = 0x100;

/// A channel lies in the store as the number that identifies it, so that a table can copy it.
pub(crate) const CHANNEL: Scalar = Scalar::Int64;

/// A scalar: an integer as its value, a real as its bits. `None` could be any value.
pub(crate) type Word = Option<i64>;

/// The value of a word on which the next step depends.
#[inline]
pub(crate) fn known(word: Word, span: Span) -> Fallible<i64> {
    const REASON: &str = "this depends on a clock reading, or on a variable that is not set";
    word.map_or_else(|| doubt(span, REASON), Ok)
}

/// A location, with the lengths that its type may leave open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Location {
    pub(crate) area: Area,
    pub(crate) offset: u32,
    /// Of an array.
    pub(crate) length: u32,
    /// The lengths of a component of open size, as a position in `Semantics::shapes`.
    inner: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Area {
    Thread(ThreadId),
    /// A position in `Semantics::constants`.
    Constant(u32),
}

/// What a name or an expression stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Datum {
    Word(Word),
    Stored(Location),
}

impl Location {
    /// All of something whose type leaves nothing open.
    #[inline]
    pub(crate) fn new(area: Area, offset: u32, ty: &Type) -> Self {
        let length = match ty {
            Type::Array { length, .. } => length.unwrap_or(0),
            _ => 0,
        };
        Self {
            area,
            offset,
            length,
            inner: 0,
        }
    }

    /// The channel that is declared here.
    pub(crate) fn identity(owner: ThreadId, offset: u32) -> Channel {
        Channel(i64::from(owner.0) << 32 | i64::from(offset))
    }
}

impl Channel {
    pub(crate) fn declaration(self) -> (ThreadId, u32) {
        (ThreadId((self.0 >> 32) as u32), self.0 as u32)
    }
}

/// How many cells a type takes, unless it has an open length.
#[inline]
pub(crate) fn cells(ty: &Type) -> Option<u64> {
    Some(match ty {
        Type::Scalar(scalar) => scalar.size().into(),
        Type::Array { length, component } => cells(component)?.saturating_mul((*length)?.into()),
        Type::Record(record) => record.size.into(),
        Type::Channel(_) => CHANNEL.size().into(),
        Type::Timer | Type::Port(_) => 0,
    })
}

/// The cells of a type's innermost component.
pub(crate) fn base_cells(ty: &Type) -> u64 {
    cells(ty.base()).unwrap_or(0)
}

#[inline]
pub(crate) fn decode(ty: Scalar, cells: &[Cell]) -> Word {
    fn bits<const N: usize>(cells: &[Cell]) -> Option<u64> {
        let cells = &cells[..N];
        let is_known = cells.iter().fold(0, |all, cell| all | cell) < UNKNOWN;
        let bytes = cells.iter().rev();
        is_known.then(|| bytes.fold(0, |bits, &cell| bits << 8 | u64::from(cell)))
    }
    Some(match ty {
        Scalar::Bool | Scalar::Byte => bits::<1>(cells)? as i64,
        Scalar::Int16 => (bits::<2>(cells)? as i16).into(),
        Scalar::Int32 => (bits::<4>(cells)? as i32).into(),
        Scalar::Real32 => bits::<4>(cells)? as i64,
        Scalar::Int64 | Scalar::Real64 => bits::<8>(cells)? as i64,
    })
}

#[inline]
pub(crate) fn encode(ty: Scalar, word: Word) -> impl Iterator<Item = Cell> {
    let cells = word.map_or([UNKNOWN; 8], |bits| bits.to_le_bytes().map(Cell::from));
    cells.into_iter().take(ty.size() as usize)
}

impl<'p> Step<'_, 'p> {
    #[inline]
    pub(crate) fn thread(&self, id: ThreadId) -> &Thread<'p> {
        match id == self.id {
            true => self.this,
            false => self.rest.thread(id),
        }
    }

    pub(super) fn scope(&self) -> Scope {
        Scope {
            bindings: self.this.bindings.len() as u32,
            store: self.this.store.len() as u32,
        }
    }

    /// Ends the life of every name and location that is newer than `scope`.
    pub(super) fn close(&mut self, scope: Scope) {
        self.this.bindings.truncate(scope.bindings as usize);
        self.this.store.truncate(scope.store as usize);
    }

    /// New locations that are not set. They last until the present scope closes.
    pub(super) fn allocate(&mut self, cells: u64, ty: &Type) -> Fallible<Location> {
        /// A store is measured against the limit each time that it passes a multiple of this.
        const GRAIN: u64 = 1 << 16;
        let offset = self.this.store.len().next_multiple_of(4) as u64;
        let end = offset.saturating_add(cells);
        if end > u32::MAX.into() {
            return Err(Limit::Memory.into());
        }
        if end / GRAIN > offset / GRAIN && end > self.this.store.capacity() as u64 {
            let bytes = end * size_of::<Cell>() as u64;
            self.world.meter.afford(self.rest.size() + bytes)?;
        }
        self.this.store.resize(end as usize, UNKNOWN);
        Ok(Location::new(Area::Thread(self.id), offset as u32, ty))
    }

    /// A new location that holds `cells`.
    pub(super) fn hold(&mut self, cells: &[Cell], ty: &Type) -> Fallible<Location> {
        let location = self.allocate(cells.len() as u64, ty)?;
        self.write(location, cells);
        Ok(location)
    }

    /// The store from `location` on.
    #[inline]
    pub(super) fn read(&self, location: Location) -> &[Cell] {
        let area = match location.area {
            Area::Thread(owner) => &self.thread(owner).store,
            Area::Constant(index) => &self.world.constants[index as usize],
        };
        &area[location.offset as usize..]
    }

    #[inline]
    fn cells_mut(&mut self, location: Location) -> &mut [Cell] {
        let thread = match location.area {
            Area::Thread(owner) if owner == self.id => &mut *self.this,
            Area::Thread(owner) => self.rest.thread_mut(owner),
            Area::Constant(_) => unreachable!("the checker lets nothing change a constant"),
        };
        &mut thread.store[location.offset as usize..]
    }

    pub(super) fn write(&mut self, location: Location, cells: &[Cell]) {
        self.cells_mut(location)[..cells.len()].copy_from_slice(cells);
    }

    #[inline]
    pub(super) fn write_word(&mut self, location: Location, ty: Scalar, word: Word) {
        let pairs = self.cells_mut(location).iter_mut().zip(encode(ty, word));
        pairs.for_each(|(cell, value)| *cell = value);
    }

    /// Adds the bytes of a value to `out`.
    pub(super) fn append(&self, datum: Datum, ty: &Type, out: &mut Vec<Cell>) {
        match (datum, ty.scalar()) {
            (Datum::Stored(location), _) => {
                out.extend_from_slice(&self.read(location)[..self.size(location, ty) as usize]);
            }
            (Datum::Word(word), Some(scalar)) => out.extend(encode(scalar, word)),
            (Datum::Word(_), None) => unreachable!("only a scalar is a word"),
        }
    }

    /// How many cells lie at `location`.
    pub(super) fn size(&self, location: Location, ty: &Type) -> u64 {
        match ty.component() {
            Some(component) => u64::from(location.length) * self.stride(location, component),
            None => base_cells(ty),
        }
    }

    /// How many cells each component of the array at `location` takes.
    #[inline]
    pub(super) fn stride(&self, location: Location, component: &Type) -> u64 {
        cells(component).unwrap_or_else(|| {
            let lengths = self.world.shapes[location.inner as usize].iter();
            lengths.fold(base_cells(component), |size, &length| {
                size.saturating_mul(length.into())
            })
        })
    }

    /// Outermost first.
    pub(super) fn lengths(&self, location: Location, ty: &Type) -> Vec<u32> {
        let Some(component) = ty.component() else {
            return Vec::new();
        };
        let mut lengths = vec![location.length];
        match cells(component) {
            Some(_) => lengths.extend(component.dimensions().into_iter().flatten()),
            None => lengths.extend(&self.world.shapes[location.inner as usize]),
        }
        lengths
    }

    /// The same location as a `ty` of these lengths.
    pub(super) fn shaped(&mut self, location: Location, ty: &Type, lengths: &[u32]) -> Location {
        let mut shaped = Location::new(location.area, location.offset, ty);
        if let (Some(component), [length, inner @ ..]) = (ty.component(), lengths) {
            shaped.length = *length;
            if cells(component).is_none() {
                shaped.inner = self.world.shapes.insert_full(inner.into()).0 as u32;
            }
        }
        shaped
    }

    /// Something of type `from` as a `to`, which differs at most in the lengths that it fixes.
    #[inline]
    pub(super) fn conform(
        &mut self,
        location: Location,
        from: &Type,
        to: &Type,
        span: Span,
    ) -> Fallible<Location> {
        let (Some(given), Type::Array { length, component }) = (from.component(), to) else {
            return Ok(location);
        };
        same_length(length.unwrap_or(location.length), location.length, span)?;
        if cells(given).is_some() && cells(component).is_some() {
            return Ok(location);
        }
        let lengths = self.lengths(location, from);
        for (wanted, &given) in to.dimensions().into_iter().zip(&lengths) {
            same_length(wanted.unwrap_or(given), given, span)?;
        }
        Ok(self.shaped(location, to, &lengths))
    }
}

pub(super) fn same_length(wanted: u32, given: u32, span: Span) -> Fallible<()> {
    match wanted == given {
        true => Ok(()),
        false => fault(
            span,
            format!("an array of {given} where an array of {wanted} is needed"),
        ),
    }
}
