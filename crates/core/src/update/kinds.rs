use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::diffs::BookDiffs;
use super::fills::Fills;
use super::orders::BookOrders;
use super::statuses::Statuses;
use crate::events::{self, Misc, Prices, TwapStatus};
use crate::values::{Batch, Coin, Gap, Stamp, Stream};

/// One piece of news. A block gives several, the most urgent first.
///
/// The first five are about the books, and come only while those are right. The events come once each, whatever the
/// state of the books.
#[derive(Clone)]
pub enum Update {
    /// The books are new, or right again after a fault. Nothing that was told about them before still holds.
    Reset(Stamp),
    /// A block's diffs are applied, so its price levels are final.
    Diffs(Arc<BookDiffs>),
    /// Its statuses are read too, so its new orders have their details.
    Orders(Arc<BookOrders>),
    /// These coins' books went wrong, and nothing is told of them until they are resynced. The others go on.
    Stale(Arc<[Coin]>),
    /// These coins' books are right again. Nothing that was told about them before still holds.
    Resynced(Arc<[Coin]>),
    /// A block's statuses, for their users.
    Statuses(Arc<Statuses>),
    /// A block's fills. In `streaming` they can come in more than one update.
    Fills(Arc<Fills>),
    /// A block's changes to TWAP orders.
    Twaps(Arc<Twaps>),
    /// A block's funding payments and ledger updates.
    Misc(Arc<MiscEvents>),
    /// The prices that a block set on builders' dexes.
    Oracle(Arc<OraclePrices>),
    /// The source lost events. See also [`loss`](Self::loss).
    Gap(Gap),
    /// All that this stream has up to this block has been told.
    Progress(Stream, Stamp),
    /// These coins have had no orders for long, and are forgotten.
    Delisted(Arc<[Coin]>),
}

impl Update {
    /// Reads a whole block's batch of any stream but the diffs. `None` if it has no events.
    pub fn of_events(batch: &Batch) -> Option<Self> {
        match batch.stream {
            _ if events::is_empty(&batch.events) => None,
            Stream::Diffs => None,
            Stream::Statuses => Some(Self::Statuses(Statuses::parse(batch).into())),
            Stream::Fills => Some(Self::Fills(Fills::parse(batch).into())),
            Stream::Twaps => Some(Self::Twaps(Twaps::parse(batch).into())),
            Stream::Misc => Some(Self::Misc(MiscEvents::new(batch).into())),
            Stream::Oracle => Some(Self::Oracle(OraclePrices::parse(batch).into())),
        }
    }

    /// What is missing before it or from it: the source's gap, or an event that could not be read. For
    /// [`Misc`](Self::Misc), this parses the events.
    pub fn loss(&self) -> Option<Gap> {
        let stream = match self {
            Self::Gap(gap) => return Some(*gap),
            Self::Statuses(statuses) if !statuses.is_whole() => Stream::Statuses,
            Self::Fills(fills) if !fills.is_whole => Stream::Fills,
            Self::Twaps(twaps) if !twaps.is_whole => Stream::Twaps,
            Self::Misc(misc) if !misc.parsed().is_whole => Stream::Misc,
            Self::Oracle(prices) if !prices.is_whole => Stream::Oracle,
            _ => return None,
        };
        Some(Gap::within(stream, self.stamp()?.height, "an event cannot be read"))
    }

    /// The block that it is about, if any.
    pub fn stamp(&self) -> Option<Stamp> {
        match self {
            Self::Reset(stamp) | Self::Progress(_, stamp) => Some(*stamp),
            Self::Diffs(diffs) => Some(diffs.stamp),
            Self::Orders(orders) => Some(orders.stamp),
            Self::Statuses(statuses) => Some(statuses.stamp),
            Self::Fills(fills) => Some(fills.stamp),
            Self::Twaps(twaps) => Some(twaps.stamp),
            Self::Misc(misc) => Some(misc.stamp),
            Self::Oracle(prices) => Some(prices.stamp),
            Self::Stale(_) | Self::Resynced(_) | Self::Gap(_) | Self::Delisted(_) => None,
        }
    }
}

/// A block's changes to TWAP orders.
pub struct Twaps {
    /// Their block.
    pub stamp: Stamp,
    /// In the node's order.
    pub statuses: Vec<TwapStatus>,
    /// Whether every status could be read.
    pub is_whole: bool,
}

impl Twaps {
    /// Events that cannot be read are logged and left out.
    pub fn parse(batch: &Batch) -> Self {
        let mut statuses = Vec::new();
        let read = |event| TwapStatus::parse(event).map(|status| statuses.push(status));
        let is_whole = events::read_each(&batch.events, Stream::Twaps, read);
        Self { stamp: batch.stamp, statuses, is_whole }
    }
}

/// The prices that a block set on builders' dexes.
pub struct OraclePrices {
    /// Their block.
    pub stamp: Stamp,
    /// Each coin's last ones.
    pub by_coin: BTreeMap<Coin, Prices>,
    /// Whether every price could be read.
    pub is_whole: bool,
}

impl OraclePrices {
    /// What cannot be read is logged and left out.
    pub fn parse(batch: &Batch) -> Self {
        let mut by_coin = BTreeMap::<Coin, Prices>::new();
        let mut take = |coin, prices: Prices| {
            let known = by_coin.entry(coin).or_default();
            *known = prices.or(*known);
        };
        let is_whole = events::read_each(&batch.events, Stream::Oracle, |it| Prices::read(it, &mut take).then_some(()));
        Self { stamp: batch.stamp, by_coin, is_whole }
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
