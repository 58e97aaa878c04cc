//! A suspended process of the simulation, which checks every byte that it is given.

use std::cell::RefCell;
use std::rc::Rc;

use occrun_proto::bytecode::SiteId;

use super::program::{RoleId, byte};
use crate::runtime::{Debt, Party};

/// How many bytes each channel has been given by outputs, and has given to inputs.
#[derive(Debug, Default)]
pub(super) struct Totals {
    pub(super) output: Vec<usize>,
    pub(super) input: Vec<usize>,
    /// Whether inputs accept any bytes.
    pub(super) is_unchecked: bool,
}

/// One item of a message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub(super) channel: usize,
    pub(super) length: usize,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Output { more: bool, is_scalar: bool },
    Input { hold: bool },
}

#[derive(Debug)]
pub(super) struct Process {
    pub(super) role: RoleId,
    pub(super) position: usize,
    pub(super) debt: Option<Debt>,
    /// The item that it is at, and its bytes.
    pub(super) item: Option<Item>,
    bytes: Vec<u8>,
    done: usize,
    totals: Rc<RefCell<Totals>>,
}

impl Process {
    pub(super) fn new(role: RoleId, totals: &Rc<RefCell<Totals>>) -> Process {
        Process {
            role,
            position: 0,
            debt: None,
            item: None,
            bytes: Vec::new(),
            done: 0,
            totals: totals.clone(),
        }
    }

    pub(super) fn begin(&mut self, item: Item) {
        (self.item, self.done) = (Some(item), 0);
        let totals = self.totals.borrow();
        let start = match self.is_output() {
            true => totals.output[item.channel],
            false => totals.input[item.channel],
        };
        let offsets = start..start + item.length;
        self.bytes = offsets.map(|at| byte(item.channel, at)).collect();
    }

    pub(super) fn is_output(&self) -> bool {
        (self.item).is_some_and(|item| matches!(item.kind, Kind::Output { .. }))
    }

    /// Ends an extended input's look at a message, of which it has seen only a part.
    pub(super) fn stop_looking(&mut self) {
        self.done = self.bytes.len();
    }
}

pub(super) fn scalar(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u64::from(byte))
}

impl Party for Process {
    type Id = RoleId;

    fn id(&self) -> RoleId {
        self.role
    }

    fn site(&self) -> Option<SiteId> {
        Some(SiteId(self.position as u32))
    }

    fn callers(&self) -> impl Iterator<Item = usize> {
        std::iter::empty()
    }

    fn debt(&self) -> Option<Debt> {
        self.debt
    }

    fn set_debt(&mut self, debt: Option<Debt>) {
        self.debt = debt;
    }

    fn has_more(&self) -> bool {
        (self.item).is_some_and(|item| matches!(item.kind, Kind::Output { more: true, .. }))
    }

    fn holds(&self) -> bool {
        (self.item).is_some_and(|item| item.kind == Kind::Input { hold: true })
    }

    fn remaining(&self) -> usize {
        self.bytes.len() - self.done
    }

    fn message(&self) -> &[u8] {
        &self.bytes[self.done..]
    }

    fn scalar(&self) -> Option<u64> {
        let is_scalar = matches!(
            self.item?.kind,
            Kind::Output {
                is_scalar: true,
                ..
            }
        );
        is_scalar.then(|| scalar(&self.bytes))
    }

    fn advance(&mut self, bytes: usize) {
        self.done += bytes;
        self.totals.borrow_mut().output[self.item.unwrap().channel] += bytes;
    }

    fn fill(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len().min(self.remaining());
        let expected = &self.bytes[self.done..][..count];
        let is_right = &bytes[..count] == expected || self.totals.borrow().is_unchecked;
        assert!(is_right, "bytes were lost, repeated or reordered");
        self.done += count;
        if !self.holds() {
            self.totals.borrow_mut().input[self.item.unwrap().channel] += count;
        }
        count
    }
}
