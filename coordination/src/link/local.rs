//! Debts that spread: a process in debt meets a partner on its own node.
//!
//! A process in debt may not wait in a channel word, where an `ALT` would see it. So the channel
//! becomes a link for as long as it waits. A partner that is committed to the channel would be
//! stuck until the debt was paid, so it loses nothing by meeting now and taking on the debt.

use super::debt::{Dependant, Obligations};
use super::transfer::Wake;
use super::{Exchange, Offset};
use crate::runtime::{Debt, LinkId, Party, Runtime, Step};

/// How many local meetings and `ALT`s each message on a link allows, and how many can be saved up.
///
/// They take many times as long in debt, so together they may cost only about the shortest round
/// trip. The bound also stops processes that chat for ever from hiding a deadlock.
pub(super) const ALLOWANCE: u32 = 24;
pub(super) const MAX_ALLOWANCE: u32 = 3 * ALLOWANCE;

impl<R: Runtime> Exchange<R> {
    /// A process in debt inputs or outputs on a channel that was no link when it looked. So does
    /// an extended input that wants to see more than one output, which only a link can show it.
    pub fn communicate_locally(
        &mut self,
        runtime: &R,
        (word, outputs): (R::Word, bool),
        mut process: R::Process,
    ) -> Step<R::Process> {
        if runtime.link_of(word).is_some() {
            return Step::Retry(process);
        }
        match self.refresh(&mut process) {
            Some(debt) if !process.holds() && self.may_meet(debt) => {}
            None if process.holds() => {}
            _ => return self.settle(process),
        }
        let id = self.make_link(runtime, word);
        self.wait_at(runtime, id, outputs, process)
    }

    /// A process in debt is about to scan the guards of an `ALT`, or to wait on them. An output is
    /// never withdrawn, so a guard that is ready now will still be when the debt is paid.
    pub fn alternate(&mut self, mut process: R::Process) -> Step<R::Process> {
        match self.refresh(&mut process) {
            Some(debt) if !self.spend_allowance(debt) => self.settle(process),
            _ => Step::Done(process),
        }
    }

    pub(super) fn may_meet(&mut self, debt: Debt) -> bool {
        self.has_room_for_history(debt) && self.spend_allowance(debt)
    }

    fn spend_allowance(&mut self, debt: Debt) -> bool {
        let latest = self.accounts[debt].owed.last();
        let writer = latest.and_then(|latest| self.links.writer_mut(latest.link));
        let left = writer.filter(|writer| writer.allowance > 0);
        left.map(|writer| writer.allowance -= 1).is_some()
    }

    /// Whether an output waits that will be there by the time that this debt is paid.
    pub(super) fn is_offered(&self, id: LinkId, debt: Option<Debt>) -> bool {
        let Some(process) = self.links.writer(id).and_then(|w| w.waiter.as_ref()) else {
            return false;
        };
        let owed = debt.map_or(&[][..], |debt| &self.accounts[debt].owed);
        self.unpaid(process.debt()).all(|theirs| {
            (owed.iter()).any(|own| own.link == theirs.link && own.offset >= theirs.offset)
        })
    }

    /// Lets the two processes at a local link meet. Gives false if the output must be pushed
    /// instead, because an extended input wants to see more than this one item.
    pub(super) fn meet(&mut self, id: LinkId) -> bool {
        let is_offered = self.is_offered(id, None);
        let Some(link) = self.links.get_mut(id) else {
            return true;
        };
        let (Some(writer), Some(reader)) = (&mut link.writer, &mut link.reader) else {
            return true;
        };
        if is_offered {
            (self.wakes).extend(reader.alternatives.drain(..).map(Wake::Signal));
        }
        let (Some(output), Some(input)) = (&mut writer.waiter, &mut reader.waiter) else {
            return true;
        };
        if input.holds() {
            if output.remaining() < input.remaining() {
                return false;
            }
            if is_offered {
                input.fill(output.message());
                self.wakes.extend(reader.waiter.take().map(Wake::Resume));
            }
            return true;
        }
        let count = input.fill(output.message());
        output.advance(count);
        let offset = writer.sent + count as Offset;
        (writer.sent, writer.taken, writer.paid) = (offset, offset, offset);
        reader.inbox.skip_to(offset);
        (reader.released, reader.reported) = (offset, offset);
        if output.remaining() == 0 {
            writer.latest.add_item(output, offset);
        }
        let (word, pair) = (link.word, writer.waiter.take().zip(reader.waiter.take()));
        let Some((mut output, mut input)) = pair else {
            return true;
        };
        self.share_debts(word, &mut output, &mut input);
        for (process, outputs) in [(output, true), (input, false)] {
            match process.remaining() {
                0 => self.wakes.push(Wake::Resume(process)),
                _ => self.links.seat(id, outputs, process),
            }
        }
        true
    }

    fn share_debts(&mut self, word: R::Word, output: &mut R::Process, input: &mut R::Process) {
        let debts = [self.refresh(output), self.refresh(input)];
        let [outputs, inputs] = debts.map(|debt| self.unpaid(debt).collect::<Obligations>());
        (inputs.into_iter()).for_each(|obligation| self.incur(output, (word, true), obligation));
        (outputs.into_iter()).for_each(|obligation| self.incur(input, (word, false), obligation));
    }

    /// Whether a process in debt waits at a link. If so, the link is looked at when that changes.
    pub(super) fn awaits_debtor(&mut self, id: LinkId) -> bool {
        let output = self.links.writer(id).and_then(|w| w.waiter.as_ref());
        let input = self.links.reader(id).and_then(|r| r.waiter.as_ref());
        let unpaid = [output, input].map(|process| self.unpaid(process?.debt()).next());
        for &obligation in unpaid.iter().flatten() {
            self.await_payment(obligation, Dependant::Link(id));
        }
        unpaid != [None; 2]
    }
}
