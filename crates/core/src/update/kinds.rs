use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::diffs::BookDiffs;
use super::fills::Fills;
use super::orders::BookOrders;
use super::statuses::Statuses;
use crate::events::{Misc, TwapStatus};
use crate::values::{Batch, Coin, Stamp};

/// One piece of news. A block gives several, the most urgent first.
///
/// The first three are about the books, and come only while those are right. The events come once each, whatever the
/// state of the books.
#[derive(Clone)]
pub enum Update {
    /// The books are new, or right again after a fault. Nothing that was told about them before still holds.
    Reset(Stamp),
    /// A block's diffs are applied, so its price levels are final.
    Diffs(Arc<BookDiffs>),
    /// Its statuses are read too, so its new orders have their details.
    Orders(Arc<BookOrders>),
    /// A block's statuses, for their users.
    Statuses(Arc<Statuses>),
    /// A block's fills. In `streaming` they can come in more than one update.
    Fills(Arc<Fills>),
    /// A block's changes to TWAP orders.
    Twaps(Arc<Twaps>),
    /// A block's funding payments and ledger updates.
    Misc(Arc<MiscEvents>),
    /// These coins have had no orders for long, and are forgotten.
    Delisted(Arc<[Coin]>),
}

impl Update {
    /// The block that it is about, if any.
    pub fn stamp(&self) -> Option<Stamp> {
        match self {
            Self::Reset(stamp) => Some(*stamp),
            Self::Diffs(diffs) => Some(diffs.stamp),
            Self::Orders(orders) => Some(orders.stamp),
            Self::Statuses(statuses) => Some(statuses.stamp),
            Self::Fills(fills) => Some(fills.stamp),
            Self::Twaps(twaps) => Some(twaps.stamp),
            Self::Misc(misc) => Some(misc.stamp),
            Self::Delisted(_) => None,
        }
    }
}

/// A block's changes to TWAP orders.
pub struct Twaps {
    /// Their block.
    pub stamp: Stamp,
    /// In the node's order.
    pub statuses: Vec<TwapStatus>,
}

impl Twaps {
    /// Events that cannot be read are logged and left out.
    pub fn parse(batch: &Batch) -> Self {
        Self { stamp: batch.stamp, statuses: TwapStatus::parse_all(&batch.events) }
    }
}

/// A block's funding payments and ledger updates.
///
/// The hourly funding is tens of megabytes, so the text is parsed on first use, on whichever thread the caller chooses.
pub struct MiscEvents {
    /// Their block.
    pub stamp: Stamp,
    text: Bytes,
    parsed: OnceLock<Misc>,
}

impl MiscEvents {
    /// Does not parse yet.
    pub fn new(batch: &Batch) -> Self {
        Self { stamp: batch.stamp, text: batch.events.clone(), parsed: OnceLock::new() }
    }

    /// The size of the node's text.
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// Events that cannot be read are logged and left out.
    pub fn parsed(&self) -> &Misc {
        self.parsed.get_or_init(|| Misc::parse(&self.text))
    }
}
