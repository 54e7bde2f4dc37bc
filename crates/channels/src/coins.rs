//! Which coins a subscription covers.

use hypergate_core::{Coin, MarketType};
use serde::Deserialize;

use crate::error::Error;
use crate::protocol::{Subscription, refuse_stray_filters};
use crate::publication::Subject;

/// For estimating a wildcard's memory: about as many as mainnet lists.
const USUAL_COIN_COUNT: usize = 1_200;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Coins {
    /// A sorted set.
    Named(Vec<Coin>),
    Wildcard(MarketTypes),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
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

    pub fn includes(self, market_type: MarketType) -> bool {
        self.0 & Self::bit(market_type) != 0
    }
}

impl Coins {
    /// Reads `coin` or `coins`, a string or a list, or else `marketTypes`. With neither it is a wildcard over `default`.
    pub fn parse(subscription: &Subscription, default: MarketTypes) -> Result<Self, Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Names {
            One(String),
            Many(Vec<String>),
        }
        let key = match (subscription.has("coin"), subscription.has("coins")) {
            (true, true) => return Err(Error::unavailable("give coin or coins, and not both")),
            (_, has_plural) => {
                if has_plural {
                    "coins"
                } else {
                    "coin"
                }
            }
        };
        if !subscription.has(key) {
            refuse_stray_filters(subscription, &["coin", "coins", "marketTypes"])?;
        }
        match (subscription.optional(key)?, subscription.optional::<Vec<String>>("marketTypes")?) {
            (Some(Names::One(name)), None) => Ok(Self::Named(vec![Coin::named(&name)])),
            (Some(Names::Many(names)), None) if !names.is_empty() => {
                let mut coins: Vec<_> = names.iter().map(|name| Coin::named(name)).collect();
                coins.sort_unstable();
                coins.dedup();
                Ok(Self::Named(coins))
            }
            (None, Some(types)) => MarketTypes::parse(&types).map(Self::Wildcard).ok_or(Error::Invalid),
            (None, None) => Ok(Self::Wildcard(default)),
            _ => Err(Error::Invalid),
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
            Self::Wildcard(types) => types.includes(coin.market_type()),
        }
    }

    pub fn subjects(&self) -> Vec<Subject> {
        match self {
            Self::Named(coins) => coins.iter().cloned().map(Subject::Coin).collect(),
            Self::Wildcard(_) => vec![Subject::Any],
        }
    }

    /// Picks the covered ones from a block's coins, in the order of their `number`s. `all` gives every coin of the
    /// block, and `get` finds one by name.
    pub fn select<T>(
        &self,
        all: impl Iterator<Item = T>,
        get: impl Fn(&Coin) -> Option<T>,
        coin_and_number: impl Fn(&T) -> (&Coin, u64),
    ) -> Vec<T> {
        let mut selected: Vec<T> = match self {
            Self::Named(coins) => coins.iter().filter_map(get).collect(),
            Self::Wildcard(_) => all.filter(|item| self.covers(coin_and_number(item).0)).collect(),
        };
        selected.sort_unstable_by_key(|item| coin_and_number(item).1);
        selected
    }
}

/// A perp dex by name. The first has none, and spot belongs to it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dex(pub String);

impl Dex {
    pub fn has(&self, coin: &Coin) -> bool {
        self.0 == "ALL_DEXS" || coin.dex() == self.0.as_bytes()
    }
}
