use std::collections::BTreeMap;
use std::sync::Arc;

use hypergate_core::update::{BookOrders, PastDiffs, Update};
use hypergate_core::{Address, Coin};

use super::derived::{Candle, FreshBook, Liquidations, Mids, PriceList, QueueNews, RunningTwaps};
use super::kind::Kind;
use super::subject::Subject;
use crate::message::Extent;
use crate::status::FeedStatus;

#[derive(Clone)]
pub enum Content {
    /// As the follower gave it.
    Update(Update),
    /// A block at order level, with the L4 checksums that anyone has asked for.
    Checksums(Arc<BookOrders>, BTreeMap<Coin, u32>),
    Mids(Mids),
    /// For each watched user, what a block did to the places of the user's orders.
    Queues(BTreeMap<Address, QueueNews>),
    /// The coins on builders' dexes of which a price changed.
    Prices(PriceList),
    /// The candles that a batch of trades changed, each with the index of its interval.
    Candles(BTreeMap<Coin, Vec<(usize, Candle)>>),
    /// For each user whose TWAPs changed, all that now run.
    TwapStates(BTreeMap<Address, RunningTwaps>),
    Liquidations(Liquidations),
    /// The books of coins that were stale.
    Resynced(Arc<[FreshBook]>),
    /// All events of one block.
    Block(Vec<Update>, Extent),
    Status(Arc<FeedStatus>),
    /// About once a second of the chain's time, while the books are live.
    Tick,
    /// Only in a replay.
    PastDiffs(Arc<PastDiffs>),
}

impl Content {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Update(Update::Reset(_) | Update::Stale(_) | Update::Resynced(_)) | Self::Resynced(_) => Kind::Sync,
            Self::Update(Update::Diffs(_)) | Self::PastDiffs(_) => Kind::Diffs,
            Self::Update(Update::Gap(_)) => Kind::Gap,
            Self::Update(Update::Progress(..)) | Self::Status(_) => Kind::Status,
            Self::Block(..) => Kind::Block,
            Self::Tick => Kind::Tick,
            Self::Update(Update::Orders(_)) => Kind::Orders,
            Self::Update(Update::Statuses(_)) => Kind::Statuses,
            Self::Update(Update::Fills(_)) => Kind::Fills,
            Self::Update(Update::Twaps(_)) => Kind::Twaps,
            Self::Update(Update::Misc(_)) => Kind::Misc,
            Self::Update(Update::Delisted(_)) => Kind::Delisted,
            Self::Checksums(..) => Kind::Checksums,
            Self::Mids(_) => Kind::Mids,
            Self::Queues(_) => Kind::Queues,
            Self::Update(Update::Oracle(_)) | Self::Prices(_) => Kind::Prices,
            Self::Candles(_) => Kind::Candles,
            Self::TwapStates(_) => Kind::TwapStates,
            Self::Liquidations(_) => Kind::Liquidations,
        }
    }

    /// The first subject that this is about and that does not sort before `from`.
    pub fn first_subject_from(&self, from: &Subject) -> Subject {
        if let Self::Block(updates, _) = self {
            let firsts = updates.iter().map(|update| Self::Update(update.clone()).first_subject_from(from));
            return firsts.min().unwrap_or(Subject::Any);
        }
        let coin = |from| self.first_coin_from(from).cloned().map(Subject::Coin);
        let user = |from| self.first_user_from(from).map(Subject::User);
        let builder = |from| self.first_builder_from(from).map(Subject::Builder);
        let lowest = Address::default();
        let found = match from {
            Subject::Coin(from) => coin(from).or_else(|| user(lowest)).or_else(|| builder(lowest)),
            Subject::User(from) => user(*from).or_else(|| builder(lowest)),
            Subject::Builder(from) => builder(*from),
            Subject::Any => None,
        };
        found.unwrap_or(Subject::Any)
    }

    fn first_coin_from(&self, from: &Coin) -> Option<&Coin> {
        match self {
            Self::Update(Update::Diffs(diffs)) => Some(diffs.first_from(from)?.coin()),
            Self::Update(Update::Orders(orders)) => Some(orders.first_from(from)?.coin()),
            Self::Update(Update::Fills(fills)) => fills.first_coin_from(from),
            Self::Checksums(_, sums) => first_key_from(sums, from),
            Self::Candles(candles) => first_key_from(candles, from),
            _ => None,
        }
    }

    fn first_user_from(&self, from: Address) -> Option<Address> {
        match self {
            Self::Update(Update::Statuses(statuses)) => statuses.by_user().first_key_from(&from).copied(),
            Self::Update(Update::Fills(fills)) => fills.by_user().first_key_from(&from).copied(),
            Self::Update(Update::Twaps(twaps)) => {
                twaps.statuses.iter().map(|twap| twap.user).filter(|&user| user >= from).min()
            }
            Self::Update(Update::Misc(misc)) => {
                let lists = [&misc.parsed().fundings, &misc.parsed().ledger];
                lists.into_iter().filter_map(|items| items.first_user_from(from)).min()
            }
            Self::Queues(news) => first_key_from(news, &from).copied(),
            Self::TwapStates(states) => first_key_from(states, &from).copied(),
            _ => None,
        }
    }

    fn first_builder_from(&self, from: Address) -> Option<Address> {
        match self {
            Self::Update(Update::Fills(fills)) => fills.by_builder().first_key_from(&from).copied(),
            Self::Liquidations(liquidations) => first_key_from(&liquidations.by_builder, &from).copied(),
            _ => None,
        }
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Update(Update::Diffs(diffs)) => diffs.bytes(),
            Self::Update(Update::Orders(orders)) | Self::Checksums(orders, _) => orders.bytes(),
            Self::Update(Update::Statuses(statuses)) => statuses.bytes(),
            Self::Update(Update::Fills(fills)) | Self::Liquidations(Liquidations { fills, .. }) => fills.bytes(),
            Self::Update(Update::Misc(misc)) => 2 * misc.bytes(),
            Self::Mids(mids) => size_of_val(&mids.all[..]),
            Self::Queues(news) => news.values().map(|own| size_of_val(own) + size_of_val(&own.orders[..])).sum(),
            Self::Prices(prices) => size_of_val(&prices[..]),
            Self::Candles(candles) => candles.values().map(|list| size_of_val(&list[..])).sum(),
            Self::Update(Update::Twaps(twaps)) => twaps.statuses.len() << 11,
            Self::Block(updates, _) => updates.iter().map(|update| Self::Update(update.clone()).bytes()).sum(),
            Self::PastDiffs(diffs) => diffs.bytes(),
            Self::Resynced(books) => books.iter().map(|book| book.orders.order_count() << 7).sum(),
            Self::Update(_) | Self::TwapStates(_) | Self::Status(_) | Self::Tick => 1 << 10,
        }
    }
}

fn first_key_from<'a, K: Ord, V>(map: &'a BTreeMap<K, V>, from: &K) -> Option<&'a K> {
    map.range(from..).next().map(|(key, _)| key)
}
