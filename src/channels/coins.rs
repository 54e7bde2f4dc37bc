//! Which coins a subscription covers, and who watches a coin.

use foldhash::HashMap;
use serde::Deserialize;

use super::channel::Context;
use crate::book::{Books, CoinId};
use crate::domain::{Coin, MarketType};
use crate::fanout::Subscriber;
use crate::protocol::{Invalid, Subscription};

/// For a wildcard's share of memory: a little more than mainnet lists.
const USUAL_COIN_COUNT: usize = 1_500;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Coins {
    /// A sorted set.
    Named(Vec<Coin>),
    Wildcard(MarketTypes),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MarketTypes(u8);

impl MarketTypes {
    pub const ALL: Self = Self(u8::MAX);
    pub const PERP: Self = Self(Self::bit(MarketType::Perp));

    const fn bit(market_type: MarketType) -> u8 {
        1 << market_type as u8
    }

    fn parse(names: &[String]) -> Option<Self> {
        let bits = names.iter().try_fold(0, |bits, name| match name.as_str() {
            "perp" => Some(bits | Self::bit(MarketType::Perp)),
            "spot" => Some(bits | Self::bit(MarketType::Spot)),
            "outcome" => Some(bits | Self::bit(MarketType::Outcome)),
            "*" => Some(Self::ALL.0),
            _ => None,
        });
        bits.filter(|&bits| bits != 0).map(Self)
    }

    pub fn covers(self, coin: &Coin) -> bool {
        self == Self::ALL || self.0 & Self::bit(coin.market_type()) != 0
    }
}

impl Coins {
    /// Reads `coin`, a string or a list, or else `marketTypes`. With neither it is a wildcard over `default`.
    pub fn parse(subscription: &Subscription, default: MarketTypes) -> Result<Self, Invalid> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Names {
            One(String),
            Many(Vec<String>),
        }
        match (subscription.optional("coin")?, subscription.optional::<Vec<String>>("marketTypes")?) {
            (Some(Names::One(name)), None) => Ok(Self::Named(vec![Coin::named(&name)])),
            (Some(Names::Many(names)), None) if !names.is_empty() => {
                let mut coins: Vec<_> = names.iter().map(|name| Coin::named(name)).collect();
                coins.sort_unstable();
                coins.dedup();
                Ok(Self::Named(coins))
            }
            (None, Some(types)) => MarketTypes::parse(&types).map(Self::Wildcard).ok_or(Invalid::Subscription),
            (None, None) => Ok(Self::Wildcard(default)),
            _ => Err(Invalid::Subscription),
        }
    }

    pub fn is_wildcard(&self) -> bool {
        matches!(self, Self::Wildcard(_))
    }

    pub fn usual_count(&self) -> usize {
        match self {
            Self::Named(coins) => coins.len(),
            Self::Wildcard(_) => USUAL_COIN_COUNT,
        }
    }

    pub fn covers(&self, coin: &Coin) -> bool {
        match self {
            Self::Named(coins) => coins.binary_search(coin).is_ok(),
            Self::Wildcard(types) => types.covers(coin),
        }
    }

    pub fn check(&self, cx: &Context) -> Result<(), Invalid> {
        match self {
            Self::Named(coins) => coins.iter().try_for_each(|coin| cx.coin(coin).map(drop)),
            Self::Wildcard(_) => Ok(()),
        }
    }

    /// The coins that get a first message. For a wildcard, an empty book is the same as none.
    pub fn shown(&self, books: &Books) -> Vec<CoinId> {
        match self {
            Self::Named(coins) => coins.iter().filter_map(|coin| books.find(coin)).collect(),
            Self::Wildcard(types) => {
                let shown = books.iter().filter(|(_, market)| types.covers(&market.coin) && !market.book.is_empty());
                shown.map(|(id, _)| id).collect()
            }
        }
    }
}

/// The subscribers of a channel that sends one message for each coin.
#[derive(Default)]
pub struct Audience {
    named: HashMap<CoinId, Vec<Subscriber>>,
    wildcards: Vec<(MarketTypes, Subscriber)>,
}

impl Audience {
    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.wildcards.is_empty()
    }

    pub fn add(&mut self, coins: &Coins, who: Subscriber, books: &Books) {
        match coins {
            Coins::Wildcard(types) => self.wildcards.push((*types, who)),
            Coins::Named(_) => {
                coins.shown(books).into_iter().for_each(|coin| self.named.entry(coin).or_default().push(who))
            }
        }
    }

    pub fn remove(&mut self, coins: &Coins, who: Subscriber, books: &Books) {
        if coins.is_wildcard() {
            return self.wildcards.retain(|&(_, other)| other != who);
        }
        for coin in coins.shown(books) {
            let subscribers = self.named.entry(coin).or_default();
            subscribers.retain(|&other| other != who);
            if subscribers.is_empty() {
                self.named.remove(&coin);
            }
        }
    }

    pub fn names(&self, coin: CoinId) -> bool {
        self.named.contains_key(&coin)
    }

    pub fn watches(&self, coin: CoinId, books: &Books) -> bool {
        self.of(coin, books).next().is_some()
    }

    pub fn of(&self, coin: CoinId, books: &Books) -> impl Iterator<Item = Subscriber> {
        let wildcards = self.wildcards.iter().filter(move |(types, _)| types.covers(&books[coin].coin));
        self.named.get(&coin).into_iter().flatten().copied().chain(wildcards.map(|&(_, who)| who))
    }
}

/// A perp dex by name. The first has none, and spot belongs to it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Dex(pub String);

impl Dex {
    pub fn check(&self, cx: &Context) -> Result<(), Invalid> {
        let is_known = self.0.is_empty() || cx.books.iter().any(|(_, market)| self.has(&market.coin));
        if is_known { Ok(()) } else { Err(Invalid::Subscription) }
    }

    pub fn has(&self, coin: &Coin) -> bool {
        self.0 == "ALL_DEXS" || coin.dex() == self.0.as_bytes()
    }
}
