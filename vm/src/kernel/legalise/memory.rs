//! Loads and stores: a whole vector at once where the machine can, and else lane by lane.

use occrun_proto::bytecode::kernel::{Access, Mask, Operation, Rule, Step, Store};
use occrun_proto::bytecode::{StepId, Type};

use super::Legaliser;
use crate::kernel::lanes::{Id, Op, Place, Width};

/// The longest stride, in lanes, at which it pays to load whole vectors and pick lanes from them.
const PERMUTED_STRIDE: i32 = 6;

impl Legaliser<'_> {
    fn place(&self, ty: Type, access: Access, masked: bool) -> Place {
        let can_mask = match self.program.width {
            Width::Portable => false,
            Width::Avx2 => ty.bytes() == self.lane() && self.lane() >= 4,
            Width::Avx512 => true,
        };
        match access.stride == ty.bytes() as i32 && (can_mask || !masked) {
            true => Place::Dense(access),
            false => Place::Strided(access),
        }
    }

    /// The accesses that move from trip to trip, stores first.
    fn accesses(&self) -> impl Iterator<Item = (Type, Access)> {
        let stores = self.kernel.stores.iter();
        let stores = stores.map(|store| (self.kernel.ty(store.value), store.access));
        let loads = (self.kernel.steps.iter()).filter_map(|step| match step.operation {
            Operation::Load(access, _) if access.stride != 0 => Some((step.ty, access)),
            _ => None,
        });
        stores.chain(loads)
    }

    /// Whether a mask can cut a vector short at little cost.
    pub(super) fn is_partial_cheap(&self) -> bool {
        let gathers = |step: &Step| matches!(step.operation, Operation::Gather { .. });
        let mut rules = self.kernel.carried.iter().map(|carry| carry.rule);
        let is_dense = |(ty, access)| self.place(ty, access, true) == Place::Dense(access);
        self.program.width != Width::Portable
            && self.accesses().all(is_dense)
            && !self.kernel.steps.iter().any(gathers)
            && !rules.any(|rule| matches!(rule, Rule::Recurrence { .. }))
    }

    /// A sum in order takes as long for a partial vector as for a whole one, so it aligns nothing.
    pub(super) fn access_to_align(&self) -> Option<Access> {
        let mut ops = self.program.ops.iter();
        let in_order = ops.any(|op| matches!(op, Op::SumInOrder { .. }));
        let fills = |&(ty, _): &(Type, Access)| ty.bytes() == self.lane() && !in_order;
        self.accesses().find(fills).map(|(_, access)| access)
    }

    pub(super) fn load(&mut self, id: StepId, access: Access, mask: Mask) -> Id {
        let (ty, mut earlier) = (self.kernel.ty(id), self.kernel.steps[..id.index()].iter());
        let is_guarded = earlier.any(|step| matches!(step.operation, Operation::Check(..)));
        let is_same = access.stride == 0;
        // A vector has at least one trip, so what every trip reads needs no mask.
        let enabled = self.enabled(mask).filter(|_| !is_same || mask.is_some());
        if is_guarded && self.body.guards {
            self.leave_if_failed();
        }
        if is_same {
            let is_invariant = enabled.is_none() && !is_guarded;
            return self.share(Op::Load(Place::Same(access), ty, enabled), is_invariant);
        }
        match self.place(ty, access, enabled.is_some()) {
            Place::Strided(_) if enabled.is_none() && self.can_permute(ty, access) => {
                self.permuted(ty, access)
            }
            place => self.make(Op::Load(place, ty, enabled)),
        }
    }

    fn can_permute(&self, ty: Type, access: Access) -> bool {
        let lane = self.lane() as i32;
        self.has_avx512()
            && ty.bytes() == self.lane()
            && lane >= 2
            && access.stride % lane == 0
            && access.stride.abs() <= PERMUTED_STRIDE * lane
    }

    /// Loads the vectors that cover the lanes, and reads nothing outside the first and the last.
    fn permuted(&mut self, ty: Type, access: Access) -> Id {
        let (lane, lanes) = (self.lane() as i32, self.program.lanes() as i32);
        let step = access.stride / lane;
        let (lowest, highest) = ((step * (lanes - 1)).min(0), (step * (lanes - 1)).max(0));
        let load = |this: &mut Self, start: i32| {
            let offset = access.offset + start * lane;
            this.make(Op::Load(
                Place::Dense(Access { offset, ..access }),
                ty,
                None,
            ))
        };
        let mut result = load(self, lowest);
        for piece in i32::from(step != -1)..step.abs() {
            let start = (lowest + piece * lanes).min(highest + 1 - lanes);
            let picks = self.table(|position| match position as i32 * step - start {
                at if (0..lanes).contains(&at) => (lanes + at) as u64,
                _ if piece == 1 => (position as i32 * step - lowest) as u64,
                _ => position.into(),
            });
            let next = load(self, start);
            result = self.make(Op::Permute(result, picks, next));
        }
        result
    }

    pub(super) fn gather(
        &mut self,
        ty: Type,
        origin: u32,
        at: StepId,
        scale: i32,
        mask: Mask,
    ) -> Id {
        let place = Place::Gathered {
            origin,
            position: self.number(at),
            scale,
        };
        let enabled = self.enabled(mask);
        self.leave_if_failed();
        self.make(Op::Load(place, ty, enabled))
    }

    /// Works out what each store needs, and gives the stores themselves.
    pub(super) fn stores(&mut self) -> Vec<Op> {
        let kernel = self.kernel;
        kernel.stores.iter().map(|it| self.store(it)).collect()
    }

    fn store(&mut self, store: &Store) -> Op {
        let (ty, mut value) = (self.kernel.ty(store.value), self.number(store.value));
        let enabled = self.enabled(store.mask);
        let place = self.place(ty, store.access, enabled.is_some());
        let (size, lane) = (ty.bytes(), self.lane());
        if matches!(place, Place::Dense(_)) && size < lane && !self.has_avx512() {
            let pick = |byte: u32| ((byte % 16 / size * lane + byte % size) % 16) as u8;
            let picks = self.make(Op::Table(
                (0..self.program.width.bytes()).map(pick).collect(),
            ));
            value = self.make(Op::Shuffle(value, picks));
        }
        Op::Store(place, ty, enabled, value)
    }
}
