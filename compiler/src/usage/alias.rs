//! Appendix E.2: an element has one name at a time, and a value does not change while it has one.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use super::access::{Access, Mode, Range, Step};
use super::location::Location;
use super::overlap::{OverlapCheck, constant_extents, extents, overlap_condition, same_element};
use super::walk::Walker;
use crate::tree::{Element, NameId, Type};
use crate::{Diagnostic, Span};

/// The pragmas that hold for a name.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Exemption {
    pub(super) shared: bool,
    pub(super) permit_aliases: bool,
}

/// What gives an element a second name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Holder {
    Abbreviation(NameId),
    /// A formal parameter, during a call.
    Parameter(NameId),
    /// A multiple assignment, of its targets.
    Assignment,
}

impl Holder {
    fn name(self) -> Option<NameId> {
        match self {
            Self::Abbreviation(name) | Self::Parameter(name) => Some(name),
            Self::Assignment => None,
        }
    }
}

/// A part of a name that may not be used, or may not be changed, for a while.
#[derive(Debug, Clone)]
struct Lock {
    holder: Holder,
    /// A frozen part may still be read. Any other may not be used at all.
    frozen: bool,
    path: Vec<Step>,
    span: Span,
    element: Option<usize>,
    /// The names that a run-time check needs, to evaluate the element again.
    names: Rc<[NameId]>,
    taken: usize,
}

/// The locks in force.
#[derive(Debug, Default)]
pub(super) struct Locks {
    /// Oldest first, each with its key in `index`.
    stack: Vec<(Lock, Key)>,
    /// Sorted by constant first subscript, so that many abbreviations of one array stay cheap.
    index: BTreeSet<Key>,
    /// How many there are on each name.
    counts: HashMap<NameId, usize>,
}

/// The name, whether the lock is frozen, its first subscript, and its position in the stack.
type Key = (NameId, bool, Option<i64>, usize);

fn first_subscript(path: &[Step]) -> Option<i64> {
    let (low, high) = path.first()?.iter().find_map(Range::as_constants)?;
    (low.checked_add(1) == Some(high)).then_some(low)
}

impl Locks {
    pub(super) fn count(&self) -> usize {
        self.stack.len()
    }

    /// Keeps only the oldest `count`.
    pub(super) fn release(&mut self, count: usize) {
        for (_, key) in self.stack.drain(count..) {
            self.index.remove(&key);
            *self.counts.entry(key.0).or_default() -= 1;
        }
    }

    fn take(&mut self, name: NameId, lock: Lock) {
        let key = (
            name,
            lock.frozen,
            first_subscript(&lock.path),
            self.stack.len(),
        );
        self.index.insert(key);
        *self.counts.entry(name).or_default() += 1;
        self.stack.push((lock, key));
    }

    fn near(&self, name: NameId, frozen: bool, path: &[Step]) -> impl Iterator<Item = &Lock> {
        let (least, greatest) = match first_subscript(path) {
            Some(subscript) => (subscript, subscript),
            None => (i64::MIN, i64::MAX),
        };
        let between = |a, b| {
            self.index
                .range((name, frozen, a, 0)..=(name, frozen, b, usize::MAX))
        };
        between(None, None)
            .chain(between(Some(least), Some(greatest)))
            .map(|key| &self.stack[key.3].0)
    }
}

impl<'p> Walker<'p> {
    pub(super) fn exemption(&self, name: NameId) -> Exemption {
        let inherited = self.exemptions.get(&name).copied().unwrap_or_default();
        Exemption {
            shared: inherited.shared || self.program[name].shared,
            permit_aliases: inherited.permit_aliases || self.program[name].permit_aliases,
        }
    }

    pub(super) fn inherit_exemptions(&mut self, name: NameId, roots: impl Iterator<Item = NameId>) {
        for exemption in roots.map(|root| self.exemption(root)).collect::<Vec<_>>() {
            let inherited = self.exemptions.entry(name).or_default();
            inherited.shared |= exemption.shared;
            inherited.permit_aliases |= exemption.permit_aliases;
        }
    }

    fn may_alias(&self, holder: Holder) -> bool {
        (holder.name()).is_some_and(|name| self.program[name].permit_aliases)
    }

    fn lock(
        &mut self,
        holder: Holder,
        frozen: bool,
        (name, access): (NameId, &Access),
        names: &Rc<[NameId]>,
    ) {
        // Any number of processes may use one timer, so two names for it do no harm.
        let is_timer = *self.program[name].ty.base() == Type::Timer;
        if self.program.checks.alias && !self.exemption(name).permit_aliases && !is_timer {
            let (path, span, element) = (access.region.hull(), access.span, access.element);
            let lock = Lock {
                holder,
                frozen,
                path,
                span,
                element,
                names: names.clone(),
                taken: self.tick(),
            };
            self.locks.take(name, lock);
        }
    }

    /// Gives `holder` the only name for each of `parts`.
    pub(super) fn take_parts(
        &mut self,
        holder: Holder,
        parts: Vec<(NameId, Access)>,
        names: &[(NameId, Span)],
    ) {
        if self.may_alias(holder) {
            return;
        }
        let names = names.iter().map(|(name, _)| *name).collect();
        for (name, access) in &parts {
            self.check_against_locks(*name, access, 0, Some(holder));
            // An entry of a table that is chosen at run time has guards, and takes no lock.
            if access.region.context.guards.is_empty() && access.element.is_some() {
                self.lock(holder, false, (*name, access), &names);
            }
        }
    }

    /// Keeps all that has been read since the last [`Walker::collect_uses`] from changing.
    pub(super) fn freeze_reads(&mut self, holder: Holder, names: &[(NameId, Span)]) {
        if self.may_alias(holder) {
            return;
        }
        let names = names.iter().map(|(name, _)| *name).collect();
        let reads = std::mem::take(&mut self.uses.accesses);
        for (&name, accesses) in &reads {
            accesses
                .iter()
                .for_each(|access| self.lock(holder, true, (name, access), &names));
        }
        self.uses.accesses = reads;
    }

    /// Checks the element of an abbreviation as a write, once its scope is found to assign it.
    pub(super) fn assigned_through(
        &mut self,
        name: NameId,
        element: &'p Element,
        location: &Location,
    ) {
        if !self.may_alias(Holder::Abbreviation(name)) {
            for (root, access) in self.whole(element, location, Mode::Write) {
                self.respect_locks(root, &access, 0);
            }
        }
    }

    /// The targets of one assignment are distinct, and none is a subscript of another.
    pub(super) fn assign(&mut self, targets: &'p [Element]) {
        if let [target] = targets {
            return self.record_use(target, Mode::Write);
        }
        let locks = self.locks.count();
        let mut located = Vec::new();
        for target in targets {
            let (reads, parts) = self.collect_uses_with(|this| this.accesses(target, Mode::Write));
            located.push((reads, parts));
        }
        for (reads, _) in &mut located {
            std::mem::swap(&mut self.uses, reads);
            self.freeze_reads(Holder::Assignment, &[]);
            std::mem::swap(&mut self.uses, reads);
        }
        for (reads, parts) in located {
            self.take_parts(Holder::Assignment, parts.clone(), &[]);
            self.uses.merge(reads);
            parts
                .into_iter()
                .for_each(|(name, access)| self.uses.add(name, access));
        }
        self.locks.release(locks);
    }

    /// Checks an access against the locks that were taken after `since`.
    pub(super) fn respect_locks(&mut self, name: NameId, access: &Access, since: usize) {
        self.check_against_locks(name, access, since, None);
    }

    fn check_against_locks(
        &mut self,
        name: NameId,
        access: &Access,
        since: usize,
        taker: Option<Holder>,
    ) {
        if self.locks.counts.get(&name).is_none_or(|count| *count == 0) {
            return;
        }
        let path = access.region.hull();
        let frozen = self
            .locks
            .near(name, true, &path)
            .filter(|_| access.mode == Mode::Write);
        let locks = self.locks.near(name, false, &path).chain(frozen);
        // An element's own subscripts are evaluated before anything is stored in it.
        let is_own = |lock: &Lock| {
            lock.frozen && contains(access.span, lock.span) && access.element.is_some()
        };
        let rivals: Vec<Lock> = locks
            .filter(|lock| lock.taken > since && !is_own(lock))
            .filter(|lock| !self.environment.are_disjoint(&lock.path, &path))
            .cloned()
            .collect();
        for lock in rivals {
            let names = lock.holder.name().zip(taker.and_then(Holder::name));
            let names = names.map(<[NameId; 2]>::from);
            if names.is_some_and(|names| self.ends.are_opposite(names)) {
                continue;
            }
            let [this, other] =
                [access.element, lock.element].map(|at| at.map(|at| self.elements[at]));
            let is_single =
                access.region.context.binders.is_empty() || path.is_empty() || lock.path.is_empty();
            let certain = is_single && self.environment.must_overlap(&lock.path, &path)
                || this.zip(other).is_some_and(|(a, b)| same_element(a, b));
            if certain || !self.check_at_run_time(name, access, &path, &lock) {
                let error = self.describe_alias(name, access, &lock, taker, certain);
                match names {
                    Some(names) if !self.program[name].ty.is_data() => {
                        self.ends.defer(names, error);
                    }
                    _ => return self.errors.push(error),
                }
            }
        }
    }

    /// False if the code has no way to compare the two.
    fn check_at_run_time(
        &mut self,
        name: NameId,
        access: &Access,
        path: &[Step],
        lock: &Lock,
    ) -> bool {
        let [this, other] = [access.element, lock.element].map(|at| at.map(|at| self.elements[at]));
        let (element, rival, span) = match (this, other) {
            (Some(this), Some(other)) if self.can_evaluate(lock) => {
                (this, Some(extents(other)), lock.span)
            }
            (Some(this), _) => (this, constant_extents(&lock.path, lock.span), lock.span),
            // A parameter against what its routine does to a free name: both belong to one call.
            (None, Some(other)) if matches!(lock.holder, Holder::Parameter(_)) => {
                (other, constant_extents(path, access.origin), access.origin)
            }
            _ => return false,
        };
        let Some(rival) = rival else {
            return false;
        };
        let overlaps = overlap_condition(&extents(element), &rival, element.span);
        self.overlaps.add(
            element,
            name,
            OverlapCheck {
                overlaps,
                other: span,
            },
        );
        true
    }

    /// Whether the present routine has the names in a lock's element. A placement is given them.
    fn can_evaluate(&mut self, lock: &Lock) -> bool {
        if let Some((routine, entered)) = self.frame.routine
            && lock.taken < entered
        {
            let free = &self.program[routine].free_names;
            if !lock
                .names
                .iter()
                .all(|name| free.binary_search(name).is_ok())
            {
                return false;
            }
        }
        lock.names
            .iter()
            .for_each(|&name| self.mention(name, lock.span));
        true
    }

    fn describe_alias(
        &self,
        name: NameId,
        access: &Access,
        lock: &Lock,
        taker: Option<Holder>,
        certain: bool,
    ) -> Diagnostic {
        let text = |name: NameId| &self.program[name].text;
        let subject = match certain {
            true => format!("`{}` is", text(name)),
            false => format!("a component of `{}` may be", text(name)),
        };
        let verb = match (taker, access.mode) {
            (Some(Holder::Abbreviation(_)), _) if !lock.frozen => "abbreviated again",
            (Some(Holder::Parameter(_)), _) if !lock.frozen => "passed",
            (_, Mode::Write) => "assigned",
            _ => "used",
        };
        let (what, there, help) = match (lock.holder, lock.frozen) {
            (holder, false) if Some(holder) == taker && holder != Holder::Assignment => (
                "named twice in one table".to_owned(),
                "first named here".to_owned(),
                "the channels of a table must be distinct".to_owned(),
            ),
            (Holder::Abbreviation(new), false) => (
                format!("{verb} while `{}` abbreviates it", text(new)),
                "abbreviated here".to_owned(),
                format!(
                    "inside the scope of `{}`, use only that name for it",
                    text(new)
                ),
            ),
            (Holder::Abbreviation(new), true) => (
                format!(
                    "assigned while the abbreviation `{}` depends on it",
                    text(new)
                ),
                format!("`{}` reads it here", text(new)),
                "copy the value into a variable of its own, or end the abbreviation's scope sooner"
                    .to_owned(),
            ),
            (Holder::Parameter(formal), false) => (
                match taker {
                    Some(_) => "passed for two parameters of one call".to_owned(),
                    None => "passed to a routine that also uses it by its own name".to_owned(),
                },
                format!("passed for `{}` here", text(formal)),
                "a routine must have only one name for each variable or channel".to_owned(),
            ),
            (Holder::Parameter(formal), true) => (
                "assigned by a call whose arguments also read it".to_owned(),
                format!("read for `{}` here", text(formal)),
                "copy the value into a variable of its own before the call".to_owned(),
            ),
            (Holder::Assignment, false) => (
                "assigned twice in one assignment".to_owned(),
                "first assigned here".to_owned(),
                "the variables on the left must be distinct".to_owned(),
            ),
            (Holder::Assignment, true) => (
                "assigned in an assignment that also has it in a subscript on the left".to_owned(),
                "it selects a target here".to_owned(),
                "make two assignments, in the order that you mean".to_owned(),
            ),
        };
        let mut error = Diagnostic::error(access.span, format!("{subject} {what}"));
        if !contains(access.span, lock.span) || access.origin == access.span {
            error = error.label(format!("{verb} here"));
        }
        error = error.also(lock.span, there);
        if access.origin != access.span {
            error = error.also(
                access.origin,
                format!("where it is {}", access.mode.participle()),
            );
        }
        error.help(format!("{help}\nfor a program that the INMOS toolset compiled with its A option, `--option A` turns this check off"))
    }
}

fn contains(outer: Span, inner: Span) -> bool {
    outer.file == inner.file && outer.start <= inner.start && inner.end <= outer.end
}
