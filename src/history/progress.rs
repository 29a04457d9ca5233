//! A prefix of a memory order, which can grow and shrink.

use super::links::{Consistency, Links};
use super::record::{Deed, NOBODY, OperationId};

/// A thread's first store, and its first other operation, that have yet to take effect.
#[derive(Clone, Copy)]
struct Heads {
    store: OperationId,
    other: OperationId,
}

pub(super) struct OrderPrefix<'a> {
    links: &'a Links<'a>,
    pub order: Vec<OperationId>,
    /// Each operation's place in `order`, or [`NOBODY`].
    places: Vec<u32>,
    heads: Vec<Heads>,
}

impl<'a> OrderPrefix<'a> {
    pub fn new(links: &'a Links<'a>) -> Self {
        let history = links.history;
        let length = history.length() as usize;
        let first = |ids: &std::ops::Range<_>, is_store| {
            ids.clone().find(|&id| (history[id].deed == Deed::Store) == is_store).unwrap_or(NOBODY)
        };
        let heads = history.threads.iter();
        let heads =
            heads.map(|(_, ids)| Heads { store: first(ids, true), other: first(ids, false) });
        let (order, places) = (Vec::with_capacity(length), vec![NOBODY; length]);
        OrderPrefix { links, order, places, heads: heads.collect() }
    }

    pub fn place(&self, id: OperationId) -> u32 {
        self.places[id as usize]
    }

    pub fn is_done(&self, id: OperationId) -> bool {
        self.place(id) != NOBODY
    }

    /// An operation that has yet to take effect, and must before `id` by program order or
    /// [`Links::awaited`].
    #[inline]
    pub fn missing(&self, id: OperationId) -> Option<OperationId> {
        let operation = &self.links.history[id];
        let Heads { store, other } = self.heads[operation.thread as usize];
        let passes_stores = operation.deed == Deed::Load && self.links.model == Consistency::Tso;
        let head = if passes_stores { other } else { other.min(store) };
        if head < id {
            return Some(head);
        }
        self.links.awaited(id).into_iter().find(|&store| store != NOBODY && !self.is_done(store))
    }

    #[inline]
    pub fn push(&mut self, id: OperationId) {
        let history = self.links.history;
        self.places[id as usize] = self.order.len() as u32;
        self.order.push(id);
        let is_store = |id: OperationId| history[id].deed == Deed::Store;
        let mut later = id + 1..history.threads[history[id].thread as usize].1.end;
        *self.head_of(id) = later.find(|&next| is_store(next) == is_store(id)).unwrap_or(NOBODY);
    }

    pub fn pop(&mut self) -> Option<OperationId> {
        let id = self.order.pop()?;
        self.places[id as usize] = NOBODY;
        *self.head_of(id) = id;
        Some(id)
    }

    fn head_of(&mut self, id: OperationId) -> &mut OperationId {
        let operation = &self.links.history[id];
        let heads = &mut self.heads[operation.thread as usize];
        if operation.deed == Deed::Store { &mut heads.store } else { &mut heads.other }
    }
}
