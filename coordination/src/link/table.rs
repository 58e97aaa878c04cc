//! The links of one node, by their ids and by their keys.

use rustc_hash::FxHashMap;

use super::LinkKey;
use super::debt::Obligation;
use super::ends::{Link, Reader, Writer};
use crate::runtime::{LinkId, Runtime};

pub(super) struct Table<R: Runtime> {
    links: FxHashMap<LinkId, Box<Link<R>>>,
    ids: FxHashMap<LinkKey, LinkId>,
    /// How many links this node has known. Ids come from it, so a stale id finds nothing.
    serial: u64,
}

impl<R: Runtime> Table<R> {
    pub(super) fn new() -> Table<R> {
        Table {
            links: FxHashMap::default(),
            ids: FxHashMap::default(),
            serial: 0,
        }
    }

    /// A number that no link that is made later will have.
    pub(super) fn serial(&self) -> u64 {
        self.serial
    }

    pub(super) fn insert(&mut self, link: Link<R>) -> LinkId {
        let id = loop {
            self.serial += 1;
            if !self.links.contains_key(&LinkId(self.serial as u32)) {
                break LinkId(self.serial as u32);
            }
        };
        self.ids.insert(link.key, id);
        self.links.insert(id, Box::new(link));
        id
    }

    pub(super) fn remove(&mut self, id: LinkId) -> Option<Box<Link<R>>> {
        let link = self.links.remove(&id)?;
        self.ids.remove(&link.key);
        Some(link)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Link<R>> {
        self.links.values().map(|link| &**link)
    }

    pub(super) fn find(&self, key: LinkKey) -> Option<LinkId> {
        self.ids.get(&key).copied()
    }

    pub(super) fn get(&self, id: LinkId) -> Option<&Link<R>> {
        self.links.get(&id).map(|link| &**link)
    }

    pub(super) fn get_mut(&mut self, id: LinkId) -> Option<&mut Link<R>> {
        self.links.get_mut(&id).map(|link| &mut **link)
    }

    pub(super) fn writer(&self, id: LinkId) -> Option<&Writer<R::Process>> {
        self.get(id)?.writer.as_ref()
    }

    pub(super) fn writer_mut(&mut self, id: LinkId) -> Option<&mut Writer<R::Process>> {
        self.get_mut(id)?.writer.as_mut()
    }

    pub(super) fn reader(&self, id: LinkId) -> Option<&Reader<R>> {
        self.get(id)?.reader.as_ref()
    }

    pub(super) fn reader_mut(&mut self, id: LinkId) -> Option<&mut Reader<R>> {
        self.get_mut(id)?.reader.as_mut()
    }

    /// Leaves a process waiting at an end that is here and free.
    pub(super) fn seat(&mut self, id: LinkId, outputs: bool, process: R::Process) {
        let seat = match outputs {
            true => self.writer_mut(id).map(|writer| &mut writer.waiter),
            false => self.reader_mut(id).map(|reader| &mut reader.waiter),
        };
        *seat.expect("the caller has seen the end") = Some(process);
    }

    /// An output end leaves a node only when all is paid.
    pub(super) fn is_paid(&self, obligation: Obligation) -> bool {
        (self.writer(obligation.link)).is_none_or(|writer| writer.paid >= obligation.offset)
    }

    pub(super) fn first_unpaid(&self, debt: &[Obligation]) -> Option<Obligation> {
        debt.iter().copied().find(|&owed| !self.is_paid(owed))
    }
}
