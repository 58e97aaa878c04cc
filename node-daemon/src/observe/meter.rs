//! The accounts of links that have both ends on this node, and that the VM serves itself.
//!
//! They are kept with the processor that waits. So a rendezvous takes only that processor's lock,
//! which its own worker mostly has in its cache.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use occrun_proto::observe::Occupation;
use occrun_vm::{LinkId, Meter, Visit};
use rustc_hash::FxHashMap;

use super::accounts::ProcessorAccount;

/// A processor's account, with its ends of metered links.
#[derive(Clone, Debug, Default)]
pub(super) struct SharedDesk(Arc<Mutex<Desk>>);

#[derive(Debug, Default)]
#[repr(align(128))]
pub(super) struct Desk {
    pub(super) account: ProcessorAccount,
    /// By link, and whether it is the output.
    pub(super) ends: FxHashMap<(LinkId, bool), MeteredEnd>,
}

/// What has happened while one end was waiting, since the last observation.
#[derive(Debug, Default)]
pub(super) struct MeteredEnd {
    /// The process that waits now, and the time up to which its wait is counted.
    waiter: Option<(Visit, u64)>,
    /// Nanoseconds of waiting, by site.
    pub(super) waits: Vec<(Option<u32>, u64)>,
    pub(super) bytes: u64,
    /// For the input and then the output.
    pub(super) counts: [u64; 2],
    pub(super) first_sites: [Option<u32>; 2],
}

pub(super) fn occupation(outputs: bool) -> Occupation {
    match outputs {
        true => Occupation::Output,
        false => Occupation::Input,
    }
}

impl SharedDesk {
    pub(super) fn lock(&self) -> MutexGuard<'_, Desk> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl MeteredEnd {
    /// Counts the present wait up to `now`.
    fn charge(&mut self, now: u64) {
        let Some((visit, counted)) = &mut self.waiter else {
            return;
        };
        let (site, ns) = (visit.site.map(|id| id.0), now.saturating_sub(*counted));
        *counted += ns;
        match self.waits.iter_mut().find(|wait| wait.0 == site) {
            Some(wait) => wait.1 += ns,
            None => self.waits.push((site, ns)),
        }
    }

    fn note(&mut self, visit: Visit, is_complete: bool) {
        let end = usize::from(visit.outputs);
        self.counts[end] += u64::from(is_complete && visit.counts);
        self.first_sites[end] = self.first_sites[end].or(visit.site.map(|id| id.0));
    }

    fn end_wait(&mut self, account: &mut ProcessorAccount, now: u64) {
        self.charge(now);
        if let Some((visit, _)) = self.waiter.take() {
            *account.advance(now).waiting(occupation(visit.outputs)) -= 1;
        }
    }

    /// Takes all that has happened up to `now`.
    pub(super) fn take(&mut self, now: u64) -> MeteredEnd {
        self.charge(now);
        let rest = MeteredEnd {
            waiter: self.waiter.take(),
            ..MeteredEnd::default()
        };
        std::mem::replace(self, rest)
    }
}

pub(super) struct LinkMeter {
    pub(super) link: LinkId,
    /// Those of the input and then the output.
    pub(super) desks: [SharedDesk; 2],
}

impl LinkMeter {
    fn at(&self, outputs: bool, action: impl FnOnce(&mut MeteredEnd, &mut ProcessorAccount)) {
        let Desk { account, ends } = &mut *self.desks[usize::from(outputs)].lock();
        action(ends.entry((self.link, outputs)).or_default(), account);
    }
}

impl Meter for LinkMeter {
    fn waits(&self, now: u64, visit: Visit) {
        self.at(visit.outputs, |end, account| {
            end.end_wait(account, now);
            end.note(visit, false);
            end.waiter = Some((visit, now));
            *account.advance(now).waiting(occupation(visit.outputs)) += 1;
        });
    }

    fn withdraws(&self, now: u64, outputs: bool) {
        self.at(outputs, |end, account| end.end_wait(account, now));
    }

    fn meets(&self, now: u64, visit: Visit, bytes: usize, [own, other]: [bool; 2]) {
        self.at(!visit.outputs, |end, account| {
            end.bytes += bytes as u64;
            end.note(visit, own);
            if let Some((waiter, _)) = end.waiter {
                end.note(waiter, other);
            }
            if other {
                end.end_wait(account, now);
            }
        });
    }
}
