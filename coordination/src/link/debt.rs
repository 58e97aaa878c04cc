//! What processes owe: the outputs that they have gone past and that may yet not happen.
//!
//! All that a process does in debt stays invisible until the debt is paid. Its outputs wait behind
//! gates, its inputs are not acknowledged, and a local partner takes on the same debt. So the
//! program is always in a state that plain rendezvous allows: the one in which each process stands
//! at the first entry of its history that is not paid.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::origin::{Origin, OriginId};
use super::transfer::Wake;
use super::{Exchange, Offset};
use crate::runtime::{Debt, LinkId, Party, Runtime, Step};

/// That the outputs before an offset of a link happen. The link's output end is on this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Obligation {
    pub(super) link: LinkId,
    pub(super) offset: Offset,
}

/// At most one for each link.
pub(super) type Obligations = SmallVec<[Obligation; 1]>;

/// Something that is looked at again when what it waits for has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dependant {
    Link(LinkId),
    /// A process that settles.
    Account(Debt),
}

/// The debt of one process.
pub(super) struct Account<R: Runtime> {
    /// Tells it from earlier accounts with the same [`Debt`].
    pub(super) serial: u64,
    /// When these are paid, so is all its history.
    pub(super) owed: Obligations,
    /// Each communication that added to the debt, but for the earlier of two that are alike.
    history: VecDeque<(Communication<R::Word>, Obligation)>,
    settling: Option<R::Process>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Communication<Word> {
    pub(super) origin: OriginId,
    pub(super) word: Word,
    pub(super) is_output: bool,
}

/// Where a process in debt would be if it had not run ahead.
pub struct TruePosition<'a, Word> {
    /// The input or output.
    pub origin: &'a Origin,
    /// Its channel.
    pub word: Word,
    /// Which of the two it is.
    pub is_output: bool,
}

/// The accounts of a node, by [`Debt`].
pub(super) struct Accounts<R: Runtime> {
    all: Vec<Account<R>>,
    free: Vec<Debt>,
    serial: u64,
}

impl<R: Runtime> Accounts<R> {
    pub(super) fn new() -> Accounts<R> {
        Accounts {
            all: Vec::new(),
            free: Vec::new(),
            serial: 0,
        }
    }

    fn open(&mut self) -> Debt {
        let debt = self.free.pop().unwrap_or_else(|| {
            self.all.push(Account {
                serial: 0,
                owed: Obligations::new(),
                history: VecDeque::new(),
                settling: None,
            });
            Debt(self.all.len() as u32 - 1)
        });
        self.serial += 1;
        self[debt].serial = self.serial;
        debt
    }

    fn close(&mut self, debt: Debt) {
        let history = &mut self[debt].history;
        history.clear();
        history.shrink_to(64);
        self.free.push(debt);
    }

    pub(super) fn settling(&self) -> impl Iterator<Item = &R::Process> {
        (self.all.iter()).filter_map(|account| account.settling.as_ref())
    }
}

impl<R: Runtime> std::ops::Index<Debt> for Accounts<R> {
    type Output = Account<R>;

    fn index(&self, debt: Debt) -> &Account<R> {
        &self.all[debt.0 as usize]
    }
}

impl<R: Runtime> std::ops::IndexMut<Debt> for Accounts<R> {
    fn index_mut(&mut self, debt: Debt) -> &mut Account<R> {
        &mut self.all[debt.0 as usize]
    }
}

impl<R: Runtime> Exchange<R> {
    /// Holds a process until some of its debt is paid, and then has it ask again.
    pub fn settle(&mut self, process: R::Process) -> Step<R::Process> {
        self.hold(process, |account| account.owed[0])
    }

    /// Holds a process whose history is full until the oldest part is paid. To wait for it all
    /// could be a deadlock, if the newest is half a message that an extended input is looking at.
    pub(super) fn await_room_for_history(&mut self, process: R::Process) -> Step<R::Process> {
        self.hold(process, |account| account.history[0].1)
    }

    fn hold(
        &mut self,
        mut process: R::Process,
        unpaid: impl FnOnce(&Account<R>) -> Obligation,
    ) -> Step<R::Process> {
        let Some(debt) = self.refresh(&mut process) else {
            return Step::Retry(process);
        };
        self.await_payment(unpaid(&self.accounts[debt]), Dependant::Account(debt));
        self.accounts[debt].settling = Some(process);
        Step::Held
    }

    /// Where the process with this debt would be, unless the debt is paid.
    pub fn true_position(&self, debt: Debt) -> Option<TruePosition<'_, R::Word>> {
        let mut history = self.accounts[debt].history.iter();
        let (communication, _) = history.find(|entry| !self.links.is_paid(entry.1))?;
        Some(TruePosition {
            origin: self.origins.get(communication.origin)?,
            word: communication.word,
            is_output: communication.is_output,
        })
    }

    pub(super) fn advance_account(&mut self, debt: Debt) {
        if let Some(mut process) = self.accounts[debt].settling.take() {
            self.refresh(&mut process);
            self.wakes.push(Wake::Retry(process));
        }
    }

    /// Forgets what a process has paid, and gives its debt if any is left.
    pub(super) fn refresh(&mut self, process: &mut R::Process) -> Option<Debt> {
        let debt = process.debt()?;
        let owed = &mut self.accounts[debt].owed;
        owed.retain(|&mut obligation| !self.links.is_paid(obligation));
        if owed.is_empty() {
            self.accounts.close(debt);
            process.set_debt(None);
            return None;
        }
        Some(debt)
    }

    /// What is not yet paid of a debt.
    pub(super) fn unpaid(&self, debt: Option<Debt>) -> impl Iterator<Item = Obligation> {
        let owed = debt.map_or(&[][..], |debt| &self.accounts[debt].owed);
        (owed.iter().copied()).filter(|&obligation| !self.links.is_paid(obligation))
    }

    /// Has something looked at again once an obligation, which is not yet paid, is.
    pub(super) fn await_payment(&mut self, obligation: Obligation, dependant: Dependant) {
        let entry = (obligation.offset, dependant);
        if let Some(writer) = self.links.writer_mut(obligation.link)
            && !writer.dependants.contains(&entry)
        {
            writer.dependants.push(entry);
        }
    }

    /// Whether a debt can be added to, within the bound on memory.
    pub(super) fn has_room_for_history(&mut self, debt: Debt) -> bool {
        let history = &mut self.accounts[debt].history;
        if history.len() >= self.settings.limits.history {
            while (history.pop_front_if(|entry| self.links.is_paid(entry.1))).is_some() {}
        }
        history.len() < self.settings.limits.history
    }

    /// Makes a process owe an obligation for the communication that it is at, unless it owes as
    /// much already.
    pub(super) fn incur(
        &mut self,
        process: &mut R::Process,
        (word, is_output): (R::Word, bool),
        obligation: Obligation,
    ) {
        let debt = process.debt().unwrap_or_else(|| self.accounts.open());
        process.set_debt(Some(debt));
        let Account { owed, history, .. } = &mut self.accounts[debt];
        match owed.iter_mut().find(|owed| owed.link == obligation.link) {
            Some(owed) if owed.offset >= obligation.offset => return,
            Some(owed) => *owed = obligation,
            None => {
                owed.push(obligation);
                (self.observer.as_ref()).inspect(|observer| observer.owes(debt, obligation.link));
            }
        }
        let communication = Communication {
            origin: self.origins.of(process),
            word,
            is_output,
        };
        match history.back_mut() {
            Some(last) if (last.0, last.1.link) == (communication, obligation.link) => {
                last.1 = obligation;
            }
            _ => {
                while (history.pop_front_if(|entry| self.links.is_paid(entry.1))).is_some() {}
                history.push_back((communication, obligation));
            }
        }
    }

    /// Works out how much of a link is paid, and stirs what waited for that.
    pub(super) fn pay(&mut self, id: LinkId) {
        self.open_gates(id);
        self.honour_notice(id);
        let Some(writer) = self.links.writer_mut(id) else {
            return;
        };
        let shown = writer.gates.front().map_or(writer.sent, |gate| gate.0);
        let paid = writer.taken.max(writer.promised).min(shown);
        if paid > std::mem::replace(&mut writer.paid, paid) {
            let due = writer.dependants.extract_if(.., |entry| entry.0 <= paid);
            self.changed.extend(due.map(|entry| entry.1));
        }
    }
}
