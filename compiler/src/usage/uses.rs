//! All that a process does to names from outside it. A routine's is worked out once, and each call
//! puts its arguments into it.

use std::collections::{BTreeMap, HashSet};

use super::access::{Access, Binder, Mode, Range, Region, Terms};
use super::obligation::Pending;
use super::term::{Symbol, Term};
use super::unset::UnsetRead;
use crate::tree::NameId;

/// A routine's accesses to one name are widened to their hull beyond this weight, so that calls
/// cannot multiply them without end.
const SUMMARY_WEIGHT: usize = 4096;

/// An access that depends on a parameter is rewritten at every call, so it weighs more.
const SYMBOLIC_WEIGHT: usize = 32;

#[derive(Debug, Clone, Default)]
pub(crate) struct Uses {
    pub(crate) accesses: BTreeMap<NameId, Vec<Access>>,
    pub(crate) pending: Vec<Pending>,
}

impl Uses {
    pub(crate) fn add(&mut self, name: NameId, mut access: Access) {
        if !access.region.context.simplify() {
            return;
        }
        let list = self.accesses.entry(name).or_default();
        // Doing this only when the list is about to grow keeps it linear.
        if list.len() == list.capacity() && list.len() >= 4 {
            deduplicate(list);
            list.reserve(list.len());
        }
        if !list.is_empty() {
            access.unset_read = UnsetRead::No;
        }
        list.push(access);
    }

    pub(crate) fn merge(&mut self, later: Self) {
        if self.accesses.is_empty() {
            self.accesses = later.accesses;
        } else {
            for (name, list) in later.accesses {
                list.into_iter().for_each(|access| self.add(name, access));
            }
        }
        self.pending.extend(later.pending);
    }

    pub(crate) fn of(&self, name: NameId) -> &[Access] {
        self.accesses.get(&name).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn writes(&self, name: NameId) -> bool {
        self.of(name)
            .iter()
            .any(|access| access.mode == Mode::Write)
    }

    pub(crate) fn regions(&mut self) -> impl Iterator<Item = &mut Region> {
        self.accesses
            .values_mut()
            .flatten()
            .map(|access| &mut access.region)
    }

    /// It all happens only if `condition` is true.
    pub(crate) fn guard(&mut self, condition: &Term) {
        self.regions()
            .for_each(|region| region.context.guard(condition));
        self.pending
            .iter_mut()
            .for_each(|pending| pending.guard(condition));
    }

    /// It all happens for each index of `binder`.
    pub(crate) fn replicate(&mut self, binder: &Binder) {
        self.regions().for_each(|region| region.replicate(binder));
        self.pending
            .iter_mut()
            .for_each(|pending| pending.replicate(binder));
    }

    pub(crate) fn substitute(&mut self, values: &impl Fn(Symbol) -> Option<Term>) {
        self.regions().for_each(|region| region.substitute(values));
        self.pending
            .iter_mut()
            .for_each(|pending| pending.substitute(values));
    }

    /// Makes it small enough to be a routine's summary.
    pub(crate) fn condense(&mut self) {
        for list in self.accesses.values_mut() {
            list.retain_mut(|access| access.region.context.simplify());
            deduplicate(list);
            if is_heavy(list) {
                list.iter_mut()
                    .for_each(|access| access.region.context.guards.clear());
                deduplicate(list);
            }
            if is_heavy(list) {
                widen(list);
            }
        }
    }
}

fn is_heavy(list: &[Access]) -> bool {
    let weight = |access: &Access| {
        let region = &access.region;
        let cheap = region.processor.is_some() || region.free_symbols().is_empty();
        if cheap { 1 } else { SYMBOLIC_WEIGHT }
    };
    list.len() * SYMBOLIC_WEIGHT > SUMMARY_WEIGHT
        && list.iter().map(weight).sum::<usize>() > SUMMARY_WEIGHT
}

/// Drops each access that is the same as an earlier one, or follows one of the whole name.
fn deduplicate(list: &mut Vec<Access>) {
    if list.len() < 2 {
        return;
    }
    let whole = Region::default();
    let mut seen = HashSet::new();
    let mut whole_modes = Vec::new();
    let is_new = |access| {
        let &Access {
            mode, ref region, ..
        } = access;
        if region.processor.is_none() && whole_modes.contains(&mode) {
            return false;
        }
        if *region == whole {
            whole_modes.push(mode);
            return true;
        }
        seen.insert((mode, region))
    };
    let mut keep = list.iter().map(is_new).collect::<Vec<_>>().into_iter();
    list.retain(|_| keep.next().unwrap_or(true));
}

/// Leaves one access of each mode, which spans the first subscripts of all.
fn widen(list: &mut Vec<Access>) {
    let mut widest: BTreeMap<Mode, (Access, i64, i64)> = BTreeMap::new();
    for access in list.drain(..) {
        let hull = access.region.hull();
        let constant = hull
            .first()
            .and_then(|step| step.iter().find_map(Range::as_constants));
        let (low, high) = constant.unwrap_or((0, i32::MAX.into()));
        let entry = widest.entry(access.mode).or_insert((access, low, high));
        (entry.1, entry.2) = (entry.1.min(low), entry.2.max(high));
    }
    list.extend(widest.into_values().map(|(access, low, high)| {
        let range = Range {
            low: low.into(),
            high: high.into(),
        };
        let bounded = high < i32::MAX.into();
        let path = if bounded {
            vec![vec![range]]
        } else {
            Vec::new()
        };
        Access {
            region: Region {
                path,
                ..Region::default()
            },
            ..access
        }
    }));
}
