//! Every subscription type that hypergate knows, and where each is served from.
//!
//! A type that is not here can still be relayed from an upstream.

use hypergate_core::Stream;

use crate::accounts::builder_liquidations::BuilderLiquidations;
use crate::accounts::histories::UserHistory;
use crate::accounts::order_updates::OrderUpdates;
use crate::accounts::positions::Positions;
use crate::accounts::queue_position::QueuePosition;
use crate::accounts::twap_states::TwapStates;
use crate::accounts::user_events::UserEvents;
use crate::accounts::wallets::{self, WalletFills, WalletLedger, WalletOrders};
use crate::books::all_mids::{self, AllMids};
use crate::books::bbo::Bbo;
use crate::books::l2::L2;
use crate::books::l2_book::{self, L2Book};
use crate::books::l2_book_diff::L2BookDiff;
use crate::books::l2_book_diff2::{self, L2BookDiff2};
use crate::books::l4_book::L4Book;
use crate::books::l4_book_updates::{self, L4BookUpdates};
use crate::books::trigger_book::TriggerBook;
use crate::channel::Channel;
use crate::error::Error;
use crate::feed_status::FeedStatuses;
use crate::market::{Answer, Viewer, history_kinds as kinds};
use crate::protocol::{Dialect, Subscription};
use crate::topic::Topic;
use crate::trading::all_fills::AllFills;
use crate::trading::builder_fills::BuilderFills;
use crate::trading::candle::CandleSeries;
use crate::trading::liquidation_fills::LiquidationFills;
use crate::trading::perp_prices::DexPrices;
use crate::trading::trades::Trades;

pub const FEED_STATUS: &str = "feedStatus";
pub const MEMPOOL: &str = "mempool";

pub static TYPES: &[SubscriptionType] = &[
    channel::<FeedStatuses>(FEED_STATUS),
    // The books.
    channel::<L2Book>("l2Book").shares_socket(Nature::State, Label::Coin),
    channel::<L2>("l2").own_socket(Nature::Opaque { heals_on_subscribing: true }),
    channel::<Bbo>("bbo").shares_socket(Nature::State, Label::Coin),
    channel::<AllMids>("allMids").shares_socket(Nature::State, Label::None),
    channel::<L2BookDiff>("l2BookDiff").resumes(Resuming::Book),
    channel::<L2BookDiff2>("l2BookDiff2").resumes(Resuming::Numbered).own_socket(Nature::Events),
    channel::<L4Book>("l4Book").resumes(Resuming::Book).shares_socket(Nature::Book, Label::Coin),
    channel::<L4BookUpdates>("l4BookUpdates").resumes(Resuming::Numbered).own_socket(Nature::Events),
    channel::<TriggerBook>("triggerBook"),
    channel::<QueuePosition>("queuePosition").own_socket(Nature::Opaque { heals_on_subscribing: true }).ours(),
    // Everyone's trades.
    events::<Trades>("trades").needs(Stream::Fills).shares_socket(Nature::History(None), Label::Coin),
    channel::<CandleSeries>("candle").needs(Stream::Fills).shares_socket(Nature::Candles, Label::CoinAndInterval),
    events::<AllFills>("allFills").needs(Stream::Fills).own_socket(Nature::Events),
    events::<LiquidationFills>("liquidationFills").needs(Stream::Fills).own_socket(Nature::Events),
    events::<BuilderFills>("builderFills").needs(Stream::Fills).own_socket(Nature::Events),
    events::<BuilderLiquidations>("builderLiquidations").needs(Stream::Fills).own_socket(Nature::Events),
    channel::<DexPrices>("perpPrices")
        .needs(Stream::Oracle)
        .own_socket(Nature::Opaque { heals_on_subscribing: true })
        .ours(),
    // Users' events.
    events::<OrderUpdates>("orderUpdates")
        .or_list::<WalletOrders>()
        .shares_socket(Nature::Events, Label::None)
        .private(),
    events::<UserEvents>("userEvents").needs(Stream::Fills).shares_socket(Nature::Events, Label::None),
    events::<Positions>("positions").needs(Stream::Fills).own_socket(Nature::Events).ours(),
    channel::<TwapStates>("twapStates").needs(Stream::Twaps).shares_socket(Nature::State, Label::Dex),
    history::<kinds::Fills>().or_list::<WalletFills>().needs(Stream::Fills).private(),
    history::<kinds::Ledger>().or_list::<WalletLedger>().needs(Stream::Misc).private(),
    history::<kinds::Fundings>().needs(Stream::Misc).private(),
    history::<kinds::Orders>().private(),
    history::<kinds::TwapSliceFills>().needs(Stream::Fills),
    history::<kinds::TwapHistory>().needs(Stream::Twaps),
    // Users' states, which the node's files do not have.
    polled("clearinghouseState", AccountState::Positions).shares_socket(Nature::State, Label::Dex),
    polled("allDexsClearinghouseState", AccountState::AllPositions).shares_socket(Nature::State, Label::None).private(),
    polled("openOrders", AccountState::Orders).shares_socket(Nature::State, Label::Dex).private(),
    polled("spotState", AccountState::Spot).shares_socket(Nature::State, Label::None).private(),
    polled("activeAssetData", AccountState::Asset).shares_socket(Nature::State, Label::Coin).private(),
    // What is in no block, and is read beside the books.
    relayed(MEMPOOL).own_socket(Nature::Events).ours(),
    // What only an upstream has.
    relayed("activeAssetCtx").shares_socket(Nature::State, Label::Coin),
    relayed("assetCtxs").shares_socket(Nature::State, Label::Dex),
    relayed("allDexsAssetCtxs").shares_socket(Nature::State, Label::None),
    relayed("spotAssetCtxs").shares_socket(Nature::State, Label::None),
    relayed("webData2").shares_socket(Nature::State, Label::None),
    relayed("webData3").shares_socket(Nature::State, Label::None),
    relayed("notification").resumes(Resuming::Events).shares_socket(Nature::Events, Label::None),
    relayed("outcomeMetaUpdates").resumes(Resuming::Events).own_socket(Nature::Events),
    relayed("fastAssetCtxs").own_socket(Nature::Opaque { heals_on_subscribing: true }),
];

/// The `/info` types that are answered from the books.
static QUERIES: &[(&str, AnswerFn)] = &[
    ("l2Book", l2_book::answer),
    ("allMids", all_mids::answer),
    ("l2BookDiffSnapshot", l2_book_diff2::answer),
    ("l4BookSnapshot", l4_book_updates::answer),
];

pub fn find(name: &str) -> Option<&'static SubscriptionType> {
    TYPES.iter().find(|entry| entry.name == name)
}

pub fn find_query(name: &str) -> Option<AnswerFn> {
    QUERIES.iter().find(|(known, _)| *known == name).map(|&(_, answer)| answer)
}

pub type AnswerFn = fn(&mut Subscription, Dialect, &mut Viewer) -> Result<Answer, Error>;
type ParseFn = fn(&mut Subscription, Dialect) -> Result<Topic, Error>;

#[derive(Clone, Copy)]
pub struct SubscriptionType {
    pub name: &'static str,
    channel: Option<ParseFn>,
    /// GoldRush's form of the same type, which takes a list of wallets.
    list_channel: Option<ParseFn>,
    /// Set if it is served by asking the node's `/info`.
    pub account_state: Option<AccountState>,
    /// An optional stream that its channel cannot do without.
    pub needs: Option<Stream>,
    pub resuming: Resuming,
    /// Set if upstreams are known to have it.
    pub relaying: Option<Relaying>,
    /// Whether `/private/ws` serves it.
    pub is_private: bool,
    /// Whether an upstream has it only if that is a hypergate too.
    pub is_ours: bool,
}

/// What `fromHeight` and `fromTime` do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resuming {
    /// Nothing: the first message has all that the client needs.
    State,
    /// They bring the missed blocks, or a `Snapshot` if those cannot be had.
    Book,
    /// They bring the missed events, or an error.
    Events,
    /// They are refused, since the numbers belong to one gateway.
    Numbered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccountState {
    Positions,
    AllPositions,
    Orders,
    Spot,
    Asset,
}

#[derive(Clone, Copy)]
pub struct Relaying {
    pub nature: Nature,
    /// `None` if each topic needs a socket of its own.
    pub label: Option<Label>,
}

/// What a type's messages are to each other. For a relay, it decides what a late joiner gets, and what a hole means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
    /// Unknown, or a state and then changes that a relay does not follow.
    Opaque { heals_on_subscribing: bool },
}

/// The field that tells a type's topics apart, in the subscription and in each message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    /// There is none, so a socket carries one topic of the type.
    None,
    Coin,
    CoinAndInterval,
    Dex,
}

const fn relayed(name: &'static str) -> SubscriptionType {
    SubscriptionType {
        name,
        channel: None,
        list_channel: None,
        account_state: None,
        needs: None,
        resuming: Resuming::State,
        relaying: None,
        is_private: false,
        is_ours: false,
    }
}

const fn channel<C: Channel>(name: &'static str) -> SubscriptionType {
    SubscriptionType { channel: Some(Topic::parse::<C>), ..relayed(name) }
}

const fn events<C: Channel>(name: &'static str) -> SubscriptionType {
    channel::<C>(name).resumes(Resuming::Events)
}

const fn history<K: kinds::HistoryKind>() -> SubscriptionType {
    events::<UserHistory<K>>(K::TYPE).shares_socket(Nature::History(Some(K::LIST)), Label::None)
}

const fn polled(name: &'static str, state: AccountState) -> SubscriptionType {
    SubscriptionType { account_state: Some(state), ..relayed(name) }
}

impl SubscriptionType {
    /// Whether it is made from the blocks.
    pub fn has_channel(&self) -> bool {
        self.channel.is_some()
    }

    /// `None` if the node's files cannot serve this type.
    pub fn topic(&self, subscription: &mut Subscription, dialect: Dialect) -> Option<Result<Topic, Error>> {
        let parse = self.list_channel.filter(|_| wallets::has_list(subscription)).or(self.channel)?;
        Some(parse(subscription, dialect))
    }

    const fn or_list<C: Channel>(self) -> Self {
        Self { list_channel: Some(Topic::parse::<C>), ..self }
    }

    const fn needs(self, stream: Stream) -> Self {
        Self { needs: Some(stream), ..self }
    }

    const fn resumes(self, resuming: Resuming) -> Self {
        Self { resuming, ..self }
    }

    const fn shares_socket(self, nature: Nature, label: Label) -> Self {
        Self { relaying: Some(Relaying { nature, label: Some(label) }), ..self }
    }

    const fn own_socket(self, nature: Nature) -> Self {
        Self { relaying: Some(Relaying { nature, label: None }), ..self }
    }

    const fn ours(self) -> Self {
        Self { is_ours: true, ..self }
    }

    const fn private(self) -> Self {
        Self { is_private: true, ..self }
    }
}
