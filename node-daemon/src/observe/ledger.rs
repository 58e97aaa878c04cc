//! Follows every wait and every transfer of a job's processes.

use std::sync::{Mutex, MutexGuard, PoisonError};

use occrun_coordination::link::{LinkKey, LinkObserver};
use occrun_coordination::runtime;
use occrun_proto::bytecode::ProcessorId;
use occrun_proto::job::NodeId;
use occrun_proto::observe::{
    Doer, LinkTotals, Observation, Occupation, Packer, SiteTotals, Transfer, Wait,
};
use occrun_vm::{Debt, LinkId, Meter, ProcessId, Question, Tracer, Want};
use rustc_hash::FxHashMap;

use super::accounts::{Allowance, LinkAccount, ProcessorAccount};
use super::meter::{self, LinkMeter, SharedDesk};

/// An answer within this many nanoseconds is the runtime's own work, and not worth an event.
const SHORTEST_WAIT: u64 = 2_000;

/// The VM tells it of processes, and the job of links.
#[derive(Debug)]
pub(crate) struct Ledger(Mutex<Books>);

#[derive(Debug)]
struct Books {
    node: NodeId,
    waiters: FxHashMap<ProcessId, Waiter>,
    processors: FxHashMap<Option<ProcessorId>, SharedDesk>,
    sites: FxHashMap<(Option<ProcessorId>, Option<u32>, Occupation), u64>,
    links: FxHashMap<LinkId, LinkAccount>,
    /// The link that each debt was last added to.
    debts: FxHashMap<Debt, LinkId>,
    /// None unless each event is kept.
    events: Option<Events>,
}

#[derive(Debug)]
struct Events {
    waits: Packer,
    transfers: Packer,
    wait_allowance: Allowance,
    transfer_allowance: Allowance,
}

/// A process that has asked and has not been answered.
#[derive(Debug)]
struct Waiter {
    processor: Option<ProcessorId>,
    site: Option<u32>,
    occupation: Occupation,
    /// The link that it waits on or, in an `ALT`, the first of them.
    link: Option<LinkId>,
    other_links: Vec<LinkId>,
    /// The size of the item that it transfers, and whether that ends a message.
    item: Option<(u64, bool)>,
    debt: Option<Debt>,
    since: u64,
    /// The time up to which its wait is in the totals.
    counted: u64,
}

impl Ledger {
    /// With `most_events` it keeps that many waits, and as many transfers.
    pub(super) fn new(node: u32, most_events: Option<usize>) -> Ledger {
        Ledger(Mutex::new(Books {
            node: NodeId(node),
            waiters: FxHashMap::default(),
            processors: FxHashMap::default(),
            sites: FxHashMap::default(),
            links: FxHashMap::default(),
            debts: FxHashMap::default(),
            events: most_events.map(|most| Events {
                waits: Packer::default(),
                transfers: Packer::default(),
                wait_allowance: Allowance::new(most),
                transfer_allowance: Allowance::new(most),
            }),
        }))
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Moves all that has been recorded into an observation.
    pub(super) fn drain(&self, observation: &mut Observation) {
        let (books, now) = (&mut *self.books(), observation.now);
        let mut waiters = std::mem::take(&mut books.waiters);
        for waiter in waiters.values_mut() {
            books.charge(waiter, now);
            if observation.last {
                books.log_wait(waiter, now);
            }
        }
        books.waiters = waiters;

        books.drain_meters(now);
        let totals = (books.processors.iter())
            .filter_map(|(&id, desk)| desk.lock().account.advance(now).take(id));
        observation.processors.extend(totals);
        let sites = books.sites.drain();
        let totals = sites.map(|((processor, site, occupation), ns)| SiteTotals {
            processor: processor.map(|id| id.0),
            site,
            occupation: occupation.into(),
            ns,
        });
        observation.sites.extend(totals);
        books.drain_links(&mut observation.links);
        if let Some(events) = &mut books.events {
            observation.waits = events.waits.take();
            observation.transfers = events.transfers.take();
            events.wait_allowance.report(observation);
            events.transfer_allowance.report(observation);
        }
    }
}

impl LinkObserver for Ledger {
    fn opened(&self, id: runtime::LinkId, key: LinkKey, name: &str) {
        let account = LinkAccount {
            key: key.0,
            name: name.into(),
            ..LinkAccount::default()
        };
        self.books().links.insert(LinkId(id.0), account);
    }

    fn moved(&self, id: runtime::LinkId, output: bool, offset: u64) {
        match self.books().links.get_mut(&LinkId(id.0)) {
            Some(link) if output => link.output_offset = offset,
            Some(link) => link.input_offset = offset,
            None => {}
        }
    }

    fn given(&self, id: runtime::LinkId, processor: ProcessorId, output: bool) {
        if let Some(link) = self.books().links.get_mut(&LinkId(id.0)) {
            link.end(Some(processor), output);
            link.holders[usize::from(output)] = Some(processor);
        }
    }

    fn owes(&self, debt: runtime::Debt, id: runtime::LinkId) {
        self.books().debts.insert(Debt(debt.0), LinkId(id.0));
    }

    fn closed(&self, id: runtime::LinkId) {
        if let Some(link) = self.books().links.get_mut(&LinkId(id.0)) {
            link.closed = true;
        }
    }
}

impl Books {
    /// Changes a processor's account, as of `now`.
    fn processor(
        &mut self,
        processor: Option<ProcessorId>,
        now: u64,
        change: impl FnOnce(&mut ProcessorAccount),
    ) {
        let desk = self.processors.entry(processor).or_default();
        change(desk.lock().account.advance(now));
    }

    /// Moves what the meters have counted to the totals of sites and links.
    fn drain_meters(&mut self, now: u64) {
        for (&processor, desk) in &self.processors {
            desk.lock().ends.retain(|&(id, outputs), end| {
                let Some(link) = self.links.get_mut(&id) else {
                    return false;
                };
                let taken = end.take(now);
                for (site, ns) in taken.waits {
                    let site = (processor, site, meter::occupation(outputs));
                    *self.sites.entry(site).or_default() += ns;
                    link.end(processor, outputs).blocked_ns += ns;
                }
                for (side, output) in [false, true].into_iter().enumerate() {
                    if let Some(site) = taken.first_sites[side] {
                        let end = link.end(link.holders[side], output);
                        end.count += taken.counts[side];
                        end.bytes += taken.bytes;
                        end.site.get_or_insert(site);
                    }
                }
                !link.closed
            });
        }
    }

    fn drain_links(&mut self, totals: &mut Vec<LinkTotals>) {
        let awaited = self.waiters.values().filter_map(|waiter| waiter.link);
        let awaited: rustc_hash::FxHashSet<_> = awaited.collect();
        self.links.retain(|id, link| {
            let is_over = link.closed && !awaited.contains(id);
            if is_over || !link.ends.is_empty() {
                totals.push(LinkTotals {
                    key: link.key,
                    name: link.name.clone(),
                    retired: is_over && LinkKey(link.key).home() == self.node,
                    ends: std::mem::take(&mut link.ends),
                });
            }
            !is_over
        });
    }

    /// Makes a wait one for the outputs that the process has run ahead of.
    fn blame_debt(&self, waiter: &mut Waiter) {
        let owed = waiter.debt.and_then(|debt| self.debts.get(&debt).copied());
        if let Some(link) = owed.and_then(|id| self.links.get(&id)) {
            (waiter.occupation, waiter.link) = (Occupation::Output, None);
            waiter.other_links.clear();
            // A debt may have spread from another processor.
            if let Some(doer) = link
                .outputter
                .filter(|it| it.processor == waiter.doer().processor)
            {
                (waiter.link, waiter.site) = (owed, doer.site);
            }
        }
    }

    /// Adds a wait to the totals of its site and links, up to `now`.
    fn charge(&mut self, waiter: &mut Waiter, now: u64) {
        let ns = now.saturating_sub(waiter.counted);
        waiter.counted += ns;
        if waiter.occupation != Occupation::Idle {
            let site = (waiter.processor, waiter.site, waiter.occupation);
            *self.sites.entry(site).or_default() += ns;
        }
        for id in waiter.link.iter().chain(&waiter.other_links) {
            if let Some(link) = self.links.get_mut(id) {
                let output = waiter.occupation == Occupation::Output;
                let end = link.end(waiter.processor, output);
                end.blocked_ns += ns;
                end.site = end.site.or(waiter.site);
            }
        }
    }

    fn log_wait(&mut self, waiter: &Waiter, now: u64) {
        let ns = now.saturating_sub(waiter.since);
        if let Some(events) = self.events.as_mut().filter(|_| ns >= SHORTEST_WAIT)
            && events.wait_allowance.spend(now)
        {
            let only_link = waiter.link.filter(|_| waiter.other_links.is_empty());
            events.waits.push(&Wait {
                doer: waiter.doer(),
                start: waiter.since,
                ns,
                occupation: waiter.occupation,
                link: only_link.and_then(|id| Some(self.links.get(&id)?.key)),
            });
        }
    }

    /// Counts the item that a process has transferred, if it has.
    fn count(&mut self, waiter: &Waiter, now: u64) -> Option<()> {
        let (bytes, last) = waiter.item?;
        let link = self.links.get_mut(&waiter.link?)?;
        let output = waiter.occupation == Occupation::Output;
        let end = link.end(waiter.processor, output);
        end.bytes += bytes;
        end.count += u64::from(last);
        let (time, offset, after) = if output {
            let (time, offset) = *(link.message).get_or_insert((waiter.since, link.output_offset));
            link.outputter = Some(waiter.doer());
            link.output_offset += bytes;
            link.message.take_if(|_| last)?;
            (time, offset, link.output_offset)
        } else {
            link.input_offset += bytes;
            (now, link.input_offset - bytes, link.input_offset)
        };
        let events = self.events.as_mut().filter(|_| last)?;
        events.transfer_allowance.spend(now).then(|| {
            events.transfers.push(&Transfer {
                doer: waiter.doer(),
                time,
                link: link.key,
                output,
                offset,
                bytes: after.saturating_sub(offset),
            });
        })
    }
}

impl Waiter {
    fn doer(&self) -> Doer {
        Doer {
            processor: self.processor.map(|id| id.0),
            site: self.site,
        }
    }

    fn new(now: u64, question: Question<'_>) -> Waiter {
        let mut other_links = Vec::new();
        let (occupation, link, item) = match question.want {
            Want::Output { link, bytes, last } => {
                (Occupation::Output, Some(link), Some((bytes as u64, last)))
            }
            Want::Input { link, bytes } => {
                let item = (bytes as u64, bytes > 0);
                (Occupation::Input, Some(link), Some(item))
            }
            Want::Alternation(links) => {
                let mut links = links.iter().copied();
                let first = links.next();
                other_links.extend(links);
                (Occupation::Input, first, None)
            }
            Want::Timer => (Occupation::Timer, None, None),
            Want::Settlement => (Occupation::Output, None, None),
            Want::Nothing => (Occupation::Idle, None, None),
        };
        Waiter {
            processor: question.processor,
            site: question.site.map(|id| id.0),
            occupation,
            link,
            other_links,
            item,
            debt: question.debt,
            since: now,
            counted: now,
        }
    }
}

impl Tracer for Ledger {
    fn started(&self, now: u64, processor: Option<ProcessorId>) {
        self.books()
            .processor(processor, now, |account| account.placements += 1);
    }

    fn finished(&self, now: u64, processor: Option<ProcessorId>) {
        self.books()
            .processor(processor, now, |account| account.placements -= 1);
    }

    fn asked(&self, now: u64, question: Question<'_>) {
        let (mut waiter, mut books) = (Waiter::new(now, question), self.books());
        // A channel within a processor is a link for a moment if a process in debt waits on it.
        let mut links = waiter.link.iter().chain(&waiter.other_links);
        if waiter.link.is_some() && !links.any(|id| books.links.contains_key(id)) {
            return;
        }
        if matches!(question.want, Want::Settlement) {
            books.blame_debt(&mut waiter);
        }
        books.processor(waiter.processor, now, |account| {
            *account.waiting(waiter.occupation) += 1;
        });
        books.waiters.insert(question.process, waiter);
    }

    fn answered(&self, now: u64, process: ProcessId, done: bool) {
        let mut books = self.books();
        let Some(mut waiter) = books.waiters.remove(&process) else {
            return;
        };
        books.processor(waiter.processor, now, |account| {
            *account.waiting(waiter.occupation) -= 1;
        });
        if done {
            books.count(&waiter, now);
        } else {
            books.blame_debt(&mut waiter);
        }
        books.charge(&mut waiter, now);
        books.log_wait(&waiter, now);
    }

    fn meter(&self, link: LinkId) -> Option<Box<dyn Meter>> {
        let mut books = self.books();
        let holders = books
            .links
            .get(&link)
            .filter(|_| books.events.is_none())?
            .holders;
        let desks = holders.map(|holder| books.processors.entry(holder).or_default().clone());
        Some(Box::new(LinkMeter { link, desks }))
    }
}
