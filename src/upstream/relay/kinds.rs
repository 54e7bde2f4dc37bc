//! What the relay knows of each subscription type. A type that is not here is relayed all the same.

/// What a type's messages are to each other. It decides what a late joiner gets, and what a hole means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Nature {
    /// Each replaces the last.
    State,
    /// Each replaces the last of its period.
    Candles,
    /// The first is a list of the latest items, and the others add to it. The list is under this key of `data`, or
    /// else is `data`.
    History(Option<&'static str>),
    /// Each stands alone, and there is no first.
    Events,
    /// A `Snapshot`, and then `Updates`.
    Book,
    /// Unknown, or a state and then changes that the relay does not follow.
    Opaque { heals_on_subscribing: bool },
}

/// What tells a type's topics apart, in the subscription and in each message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// Nothing, so a socket carries one topic of the type.
    None,
    Coin,
    CoinAndInterval,
    Dex,
}

#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    pub nature: Nature,
    /// `None` if each topic needs a socket of its own.
    pub subject: Option<Subject>,
}

const fn shared(name: &'static str, nature: Nature, subject: Subject) -> Kind {
    Kind { name, nature, subject: Some(subject) }
}

const fn alone(name: &'static str, nature: Nature) -> Kind {
    Kind { name, nature, subject: None }
}

const KINDS: &[Kind] = &[
    shared("l2Book", Nature::State, Subject::Coin),
    shared("bbo", Nature::State, Subject::Coin),
    shared("allMids", Nature::State, Subject::None),
    shared("activeAssetCtx", Nature::State, Subject::Coin),
    shared("assetCtxs", Nature::State, Subject::Dex),
    shared("allDexsAssetCtxs", Nature::State, Subject::None),
    shared("spotAssetCtxs", Nature::State, Subject::None),
    shared("webData2", Nature::State, Subject::None),
    shared("webData3", Nature::State, Subject::None),
    shared("clearinghouseState", Nature::State, Subject::Dex),
    shared("allDexsClearinghouseState", Nature::State, Subject::None),
    shared("openOrders", Nature::State, Subject::Dex),
    shared("twapStates", Nature::State, Subject::Dex),
    shared("spotState", Nature::State, Subject::None),
    shared("activeAssetData", Nature::State, Subject::Coin),
    shared("candle", Nature::Candles, Subject::CoinAndInterval),
    shared("trades", Nature::History(None), Subject::Coin),
    shared("userFills", Nature::History(Some("fills")), Subject::None),
    shared("userFundings", Nature::History(Some("fundings")), Subject::None),
    shared("userNonFundingLedgerUpdates", Nature::History(Some("nonFundingLedgerUpdates")), Subject::None),
    shared("userTwapSliceFills", Nature::History(Some("twapSliceFills")), Subject::None),
    shared("userTwapHistory", Nature::History(Some("history")), Subject::None),
    shared("userHistoricalOrders", Nature::History(Some("orderHistory")), Subject::None),
    shared("orderUpdates", Nature::Events, Subject::None),
    shared("userEvents", Nature::Events, Subject::None),
    shared("notification", Nature::Events, Subject::None),
    shared("l4Book", Nature::Book, Subject::Coin),
    alone("l2BookDiff2", Nature::Events),
    alone("l4BookUpdates", Nature::Events),
    alone("allFills", Nature::Events),
    alone("liquidationFills", Nature::Events),
    alone("builderFills", Nature::Events),
    alone("builderLiquidations", Nature::Events),
    alone("outcomeMetaUpdates", Nature::Events),
    alone("fastAssetCtxs", Nature::Opaque { heals_on_subscribing: true }),
];

impl Kind {
    /// By a subscription's type, or a message's channel.
    pub fn named(name: &str) -> Option<Self> {
        let name = match name {
            "user" => "userEvents",
            "activeSpotAssetCtx" => "activeAssetCtx",
            other => other,
        };
        KINDS.iter().find(|kind| kind.name == name).copied()
    }
}

/// On one socket, it stands for one topic.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub kind: &'static str,
    pub subject: String,
}

/// The fields of a subscription or a message that a [`Subject`] may name.
#[derive(Default)]
pub struct Labels<'a> {
    pub coin: Option<&'a str>,
    pub interval: Option<&'a str>,
    pub dex: Option<&'a str>,
}

impl Route {
    pub fn new(kind: Kind, labels: &Labels) -> Option<Self> {
        let subject = match kind.subject? {
            Subject::None => String::new(),
            Subject::Coin => labels.coin?.into(),
            Subject::CoinAndInterval => format!("{} {}", labels.interval?, labels.coin?),
            Subject::Dex => labels.dex.unwrap_or_default().into(),
        };
        Some(Self { kind: kind.name, subject })
    }
}
