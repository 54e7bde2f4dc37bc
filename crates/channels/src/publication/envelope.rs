use std::hash::Hash;
use std::sync::Arc;

use hypergate_core::Height;
use hypergate_core::update::{BookDiffs, BookOrders, Fills, Statuses, Update};

use super::content::{Content, Kind};
use super::memo::Memo;
use crate::memory::{Counted, Hold, Holders, Owner};

/// One piece of news, and the messages that have been made of it. Every hub gets the same one.
pub struct Publication {
    pub(crate) content: Content,
    /// The block that it is from.
    pub height: Height,
    /// A UUID that is new with each [`Update::Reset`].
    pub(crate) epoch: Arc<str>,
    memo: Memo,
    holders: Holders,
    _counted: Counted,
}

impl Publication {
    pub(crate) fn new(content: Content, height: Height, epoch: Arc<str>) -> Self {
        let _counted = Counted::new(content.bytes());
        Self { content, height, epoch, memo: Memo::default(), holders: Holders::default(), _counted }
    }

    pub fn kind(&self) -> Kind {
        self.content.kind()
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.content.bytes()
    }

    /// For a publication that has to wait.
    pub fn hold(&self, owner: &Owner) -> Hold {
        self.holders.hold(owner, self.bytes())
    }

    /// Does a piece of work once for all hubs. `make` returns the result and its size.
    pub(crate) fn shared<K, V>(&self, key: K, make: impl FnOnce() -> (V, usize)) -> V
    where
        K: Eq + Hash + Send + 'static,
        V: Clone + Send + Sync + 'static,
    {
        self.memo.get(key, make)
    }

    pub fn update(&self) -> Option<&Update> {
        if let Content::Update(update) = &self.content { Some(update) } else { None }
    }

    pub(crate) fn diffs(&self) -> Option<&BookDiffs> {
        if let Update::Diffs(diffs) = self.update()? { Some(diffs) } else { None }
    }

    pub(crate) fn orders(&self) -> Option<&BookOrders> {
        if let Update::Orders(orders) = self.update()? { Some(orders) } else { None }
    }

    pub(crate) fn statuses(&self) -> Option<&Statuses> {
        if let Update::Statuses(statuses) = self.update()? { Some(statuses) } else { None }
    }

    pub(crate) fn fills(&self) -> Option<&Fills> {
        if let Update::Fills(fills) = self.update()? { Some(fills) } else { None }
    }
}
