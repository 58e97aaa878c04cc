//! The configurations that a search has met. Each distinct thread is kept once, and a
//! configuration is a list of their numbers. Nothing is known by its hash alone.

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::Limit;
use crate::meter::Meter;
use crate::reference::Configuration;
use crate::reference::configuration::Thread;

/// What the tables and the search spend on a state, beside its list.
const OVERHEAD: u64 = 112;

/// States are numbered in the order in which they are met.
pub(super) type StateId = u32;

#[derive(Default)]
pub(super) struct States<'p> {
    threads: IndexSet<Rc<Thread<'p>>, FxBuildHasher>,
    /// The keyboard's position, the mark, then for each thread its number plus one, or zero.
    lists: IndexSet<Box<[u32]>, FxBuildHasher>,
    list: Vec<u32>,
}

impl<'p> States<'p> {
    pub(super) fn len(&self) -> u32 {
        self.lists.len() as u32
    }

    /// Gives the state's number, and whether it is new. Configurations with different marks are
    /// different states. The output is no part of a state.
    pub(super) fn add(
        &mut self,
        configuration: &Configuration<'p>,
        mark: u32,
        source: Option<StateId>,
        meter: &mut Meter,
    ) -> Result<(StateId, bool), Limit> {
        let before = source.map_or(&[][..], |source| &self.lists[source as usize][2..]);
        self.list.clear();
        self.list.extend([configuration.typed, mark]);
        for (slot, thread) in configuration.threads.iter().enumerate() {
            let earlier = before.get(slot).and_then(|number| number.checked_sub(1));
            self.list.push(match (thread, earlier) {
                (None, _) => 0,
                (Some(thread), Some(at)) if Rc::ptr_eq(thread, &self.threads[at as usize]) => {
                    at + 1
                }
                (Some(thread), _) => {
                    let (at, is_new) = self.threads.insert_full(thread.clone());
                    meter.progress.memory += if is_new { thread.size() } else { 0 };
                    at as u32 + 1
                }
            });
        }
        while self.list.len() > 2 && self.list.last() == Some(&0) {
            self.list.pop();
        }
        if let Some(id) = self.lists.get_index_of(&self.list[..]) {
            return Ok((id as StateId, false));
        }
        if self.len() >= meter.limits.states {
            return Err(Limit::States);
        }
        meter.progress.memory += size_of_val(&self.list[..]) as u64 + OVERHEAD;
        meter.progress.states += 1;
        meter.afford(0)?;
        self.lists.insert(self.list[..].into());
        Ok((self.len() - 1, true))
    }

    /// With no output.
    pub(super) fn get(&self, id: StateId) -> Configuration<'p> {
        let list = &self.lists[id as usize];
        let thread = |number: &u32| Some(self.threads[number.checked_sub(1)? as usize].clone());
        Configuration::new(list[2..].iter().map(thread).collect(), list[0])
    }
}
