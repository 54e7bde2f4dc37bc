use std::sync::OnceLock;

use bytes::Bytes;

use super::groups::Groups;
use super::parsed::ParsedStatuses;
use crate::events::{Status, Unreadable};
use crate::values::{Address, Batch, Stamp};

/// A block's order statuses.
pub struct Statuses {
    /// Their block.
    pub stamp: Stamp,
    pub(crate) unreadable: Vec<Unreadable>,
    statuses: ParsedStatuses,
    by_user: OnceLock<Groups<Address>>,
}

impl Statuses {
    /// Reads a batch of `node_order_statuses`. Those that cannot be read are logged and left out.
    pub fn parse(batch: &Batch) -> Self {
        let statuses = Self::read(batch.stamp, &batch.events);
        if let Some(first) = statuses.unreadable.first() {
            tracing::warn!("in {}, {}", batch.stream.folder(), first.error);
        }
        statuses
    }

    pub(crate) fn read(stamp: Stamp, text: &Bytes) -> Self {
        let (statuses, unreadable) = ParsedStatuses::parse(text);
        Self { stamp, unreadable, statuses, by_user: OnceLock::new() }
    }

    /// The text of all but the first `count`.
    pub(crate) fn text_from(&self, count: usize) -> Vec<u8> {
        self.statuses.text_from(count)
    }

    /// Keeps the first `count`, and returns the text of the others.
    pub(crate) fn split_off(&mut self, count: usize) -> Vec<u8> {
        let rest = self.text_from(count);
        self.statuses.with_dependent_mut(|_, statuses| statuses.truncate(count));
        rest
    }

    /// Whether every status could be read.
    pub fn is_whole(&self) -> bool {
        self.unreadable.is_empty()
    }

    /// In the node's order.
    pub fn all(&self) -> &[Status<'_>] {
        self.statuses.borrow_dependent()
    }

    /// The statuses at these positions of [`all`](Self::all).
    pub fn at<'a>(&'a self, positions: &'a [u32]) -> impl ExactSizeIterator<Item = &'a Status<'a>> + Clone {
        positions.iter().map(|&at| &self.all()[at as usize])
    }

    /// Made on first use.
    pub fn by_user(&self) -> &Groups<Address> {
        self.by_user.get_or_init(|| Groups::new(self.all().iter().map(Status::user)))
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.statuses.borrow_owner().len() + size_of_val(self.all())
    }
}
