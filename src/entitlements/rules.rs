//! Where coins and times are in each subscription type and `/info` type. One name has one rule, whichever way it is asked.

use std::sync::LazyLock;

use foldhash::HashMap;
use hypergate_channels::catalogue;

#[derive(Clone, Copy)]
pub struct Rule {
    pub coins: Coins,
    /// Set if it shows the past.
    pub time: Option<Time>,
    pub access: Access,
}

/// How a type's data is cut down to some coins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Coins {
    /// It has none about any coin.
    Absent,
    /// It is all about the coins that the request names at one of these JSON pointers.
    Named(&'static [&'static str]),
    /// It is all in objects that have a `coin`.
    Tagged,
    /// Some of it is in such objects. A message whose list of events ends up empty is dropped.
    Events,
    /// Some of it is in such objects, and an empty list has a meaning.
    State,
    /// Coins are the keys of an object: this member of a message's `data`, or the whole of an answer.
    Keys(&'static str),
    /// A list of markets, and then a list with the prices of each.
    Contexts,
    /// It cannot be done, so a key with a list of coins is refused.
    Inseparable,
}

/// The field that dates each item.
#[derive(Clone, Copy)]
pub struct Time {
    pub field: &'static str,
    pub millis_per_unit: u64,
}

/// What a key's list of channels must hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Nothing: no client can do without it.
    Open,
    /// The type's own name.
    Listed,
    /// It is only an `/info` type, and also comes with any of these channels.
    With(&'static [&'static str]),
}

const COIN: Coins = Coins::Named(&["/coin"]);
const ORDERS: &[&str] = &["orderUpdates", "userHistoricalOrders"];
const CONTEXTS: &[&str] = &["activeAssetCtx", "assetCtxs", "spotAssetCtxs", "allDexsAssetCtxs"];

/// Each rule, after the names that have it.
const RULES: &[(&str, Rule)] = &[
    ("feedStatus outcomeMetaUpdates", rule(Coins::Absent).open()),
    ("l2Book l2BookDiff l2BookDiff2 allFills liquidationFills builderFills builderLiquidations", rule(Coins::Tagged)),
    ("bbo l4Book triggerBook candle activeAssetCtx activeAssetData", rule(COIN)),
    ("l2", rule(Coins::Named(&["/c"]))),
    ("l4BookUpdates", rule(Coins::Named(&["/coin", "/coins"]))),
    ("allMids", rule(Coins::Keys("mids"))),
    ("trades", rule(COIN).dated("time")),
    ("orderUpdates userEvents queuePosition", rule(Coins::Events)),
    ("userFills userFundings userNonFundingLedgerUpdates userTwapSliceFills", rule(Coins::Events).dated("time")),
    ("userHistoricalOrders", rule(Coins::Events).dated("statusTimestamp")),
    ("userTwapHistory", rule(Coins::Events).dated_in_seconds("time")),
    ("twapStates clearinghouseState allDexsClearinghouseState openOrders spotState", rule(Coins::State)),
    ("positions", rule(Coins::Tagged)),
    ("perpPrices", rule(Coins::Keys("prices"))),
    // One signed action can name several coins, and cannot be cut.
    ("mempool", rule(Coins::Inseparable)),
    ("assetCtxs allDexsAssetCtxs spotAssetCtxs fastAssetCtxs webData2 webData3 notification", rule(Coins::Inseparable)),
    // The rest are only `/info` types.
    ("meta spotMeta perpDexs allPerpMetas outcomeMeta exchangeStatus archiveRanges", rule(Coins::Absent).open()),
    ("extraAgents maxBuilderFee userAbstraction userRateLimit userRole", rule(Coins::Absent).with(&[])),
    ("metaAndAssetCtxs spotMetaAndAssetCtxs", rule(Coins::Contexts).with(CONTEXTS)),
    ("l2BookDiffSnapshot", rule(COIN).with(&["l2BookDiff", "l2BookDiff2"])),
    ("l4BookSnapshot", rule(COIN).with(&["l4Book", "l4BookUpdates"])),
    ("candleSnapshot", rule(Coins::Named(&["/req/coin"])).dated("T").with(&["candle"])),
    ("recentTrades", rule(COIN).dated("time").with(&["trades"])),
    ("fundingHistory", rule(COIN).dated("time").with(CONTEXTS)),
    ("userFillsByTime", rule(Coins::Events).dated("time").with(&["userFills"])),
    ("userTwapSliceFillsByTime", rule(Coins::Events).dated("time").with(&["userTwapSliceFills"])),
    ("userFunding", rule(Coins::Events).dated("time").with(&["userFundings"])),
    ("twapHistory", rule(Coins::Events).dated_in_seconds("time").with(&["userTwapHistory"])),
    ("historicalOrders orderStatus", rule(Coins::Events).dated("statusTimestamp").with(ORDERS)),
    ("frontendOpenOrders", rule(Coins::State).with(&["openOrders"])),
    ("spotClearinghouseState batchSpotClearinghouseState", rule(Coins::State).with(&["spotState"])),
    ("batchClearinghouseState", rule(Coins::State).with(&["clearinghouseState"])),
];

fn all() -> impl Iterator<Item = (&'static str, Rule)> {
    RULES.iter().flat_map(|&(names, rule)| names.split(' ').map(move |name| (name, rule)))
}

pub fn find(name: &str) -> Option<Rule> {
    static BY_NAME: LazyLock<HashMap<&str, Rule>> = LazyLock::new(|| all().collect());
    BY_NAME.get(name).copied()
}

/// Whether it makes sense in a key's list of channels.
pub fn is_known(name: &str) -> bool {
    find(name).is_some() || catalogue::find(name).is_some() || catalogue::find_query(name).is_some()
}

/// The known `/info` types that are no subscription types.
pub fn query_types() -> impl Iterator<Item = &'static str> {
    all().map(|(name, _)| name).filter(|name| catalogue::find(name).is_none())
}

const fn rule(coins: Coins) -> Rule {
    Rule { coins, time: None, access: Access::Listed }
}

impl Rule {
    const fn open(self) -> Self {
        Self { access: Access::Open, ..self }
    }

    const fn with(self, channels: &'static [&'static str]) -> Self {
        Self { access: Access::With(channels), ..self }
    }

    const fn dated(self, field: &'static str) -> Self {
        Self { time: Some(Time { field, millis_per_unit: 1 }), ..self }
    }

    const fn dated_in_seconds(self, field: &'static str) -> Self {
        Self { time: Some(Time { field, millis_per_unit: 1_000 }), ..self }
    }
}
