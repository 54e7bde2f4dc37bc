use std::hash::Hash;
use std::sync::Arc;

use hypergate_core::events::Diff;
use hypergate_core::update::{BookDiffs, BookOrders, Fills, Statuses, Update};
use hypergate_core::{Coin, Gap, Stamp, Timing};

use super::content::Content;
use super::derived::FreshBook;
use super::kind::Kind;
use super::memo::Memo;
use super::subject::Subject;
use crate::memory::{Counted, Hold, Holders, Owner};
use crate::message::{Extent, Message, Messages};
use crate::status::FeedStatus;

/// One piece of news, and the messages that have been made of it. Every hub gets the same one.
pub struct Publication {
    pub(crate) content: Content,
    /// The block that it is from.
    pub stamp: Stamp,
    /// Set if only some subscribers are to get it.
    pub timing: Option<Timing>,
    /// A UUID that is new with each [`Update::Reset`].
    pub(crate) epoch: Arc<str>,
    memo: Memo,
    holders: Holders,
    _counted: Counted,
}

impl Publication {
    pub(crate) fn new(content: Content, stamp: Stamp, epoch: Arc<str>) -> Self {
        Self { _counted: Counted::new(content.bytes()), epoch, ..Self::past(content, stamp) }
    }

    /// One that is kept within a bound of its own, and so does not count as clients' memory.
    pub(crate) fn past(content: Content, stamp: Stamp) -> Self {
        let (epoch, memo, holders) = Default::default();
        Self { content, stamp, timing: None, epoch, memo, holders, _counted: Counted::new(0) }
    }

    pub(crate) fn only_for(self, timing: Option<Timing>) -> Self {
        Self { timing, ..self }
    }

    pub fn is_for(&self, timing: Timing) -> bool {
        self.timing.is_none_or(|own| own == timing)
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

    /// The size of what [`shared`](Self::shared) has kept.
    pub(crate) fn shared_bytes(&self) -> usize {
        self.memo.bytes()
    }

    /// Makes its messages once for all who come with the same key.
    pub(crate) fn messages<K>(
        &self,
        key: K,
        heights: Option<Extent>,
        encode: impl FnOnce(&mut Messages),
    ) -> Arc<[Message]>
    where
        K: Eq + Hash + Send + 'static,
    {
        self.shared(key, || {
            let mut out = Messages::new(heights.map(|extent| (self.stamp.height, extent)));
            encode(&mut out);
            let messages = out.into_vec();
            let bytes = messages.iter().map(Message::weight).sum();
            (messages.into(), bytes)
        })
    }

    /// Whether it may have something for a topic with these subjects, which are sorted.
    pub(crate) fn may_concern(&self, mut subjects: &[Subject]) -> bool {
        while let Some(first) = subjects.first() {
            let next = self.content.first_subject_from(first);
            if next == *first || self.kind() == Kind::Diffs {
                return true;
            }
            subjects = &subjects[subjects.partition_point(|subject| *subject < next)..];
        }
        false
    }

    /// A whole block's streams, each as a publication.
    pub(crate) fn parts(&self) -> Arc<[Arc<Self>]> {
        let updates = if let Content::Block(updates, _) = &self.content { &updates[..] } else { &[] };
        let part = |update: &Update| Arc::new(Self::past(Content::Update(update.clone()), self.stamp));
        self.shared((), || (updates.iter().map(part).collect(), 0))
    }

    pub fn status(&self) -> Option<&Arc<FeedStatus>> {
        if let Content::Status(status) = &self.content { Some(status) } else { None }
    }

    pub fn gap(&self) -> Option<Gap> {
        if let Update::Gap(gap) = self.update()? { Some(*gap) } else { None }
    }

    /// The books that are right again, of the coins that pass the filter.
    pub(crate) fn resynced(&self, is_wanted: impl Fn(&Coin) -> bool) -> impl Iterator<Item = &FreshBook> {
        let books = if let Content::Resynced(books) = &self.content { &books[..] } else { &[] };
        books.iter().filter(move |fresh| is_wanted(&fresh.book.coin))
    }

    /// All of a block's diffs, whether it is a live or a past one.
    pub(crate) fn raw_diffs(&self) -> &[Diff<'_>] {
        match &self.content {
            Content::Update(Update::Diffs(diffs)) => diffs.all(),
            Content::Update(Update::Orders(orders)) => orders.diffs.all(),
            Content::PastDiffs(diffs) => diffs.all(),
            _ => &[],
        }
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
