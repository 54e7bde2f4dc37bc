//! The last prices of the coins on builders' dexes.

use std::collections::BTreeMap;

use hypergate_core::Coin;
use hypergate_core::events::Prices;
use hypergate_core::update::OraclePrices;

use crate::coins::Dex;
use crate::publication::PriceList;

/// Many times what mainnet lists. Further coins are passed on and not kept.
const MAX_COINS: usize = 20_000;

#[derive(Default)]
pub struct PerpPrices(BTreeMap<Coin, Prices>);

impl PerpPrices {
    /// Returns the coins of which a price changed, each with all of its prices.
    pub fn follow(&mut self, update: &OraclePrices) -> PriceList {
        let changes = update.by_coin.iter().filter_map(|(coin, new)| self.change(coin, |known| new.or(known)));
        changes.collect()
    }

    /// The same, for prices from before its first, which only fill in what it lacks.
    pub fn inherit(&mut self, earlier: &Self) -> PriceList {
        earlier.0.iter().filter_map(|(coin, &old)| self.change(coin, |known| known.or(old))).collect()
    }

    pub fn of(&self, dex: &Dex) -> PriceList {
        self.0.iter().filter(|(coin, _)| dex.has(coin)).map(|(coin, &prices)| (coin.clone(), prices)).collect()
    }

    fn change(&mut self, coin: &Coin, merge: impl FnOnce(Prices) -> Prices) -> Option<(Coin, Prices)> {
        let known = self.0.get(coin).copied();
        let merged = merge(known.unwrap_or_default());
        if known.is_some() || self.0.len() < MAX_COINS {
            self.0.insert(coin.clone(), merged);
        }
        (known != Some(merged)).then(|| (coin.clone(), merged))
    }
}
