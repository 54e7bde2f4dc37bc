//! The actions that set a position's leverage and margin.

use super::Market;
use super::drafting::MAX_EXPOSURE;
use crate::listing::Listing;
use crate::position::Position;
use crate::trader::Trader;

impl Market {
    pub(super) fn set_leverage(
        &mut self,
        trader: Trader,
        asset: u64,
        is_cross: bool,
        leverage: i64,
    ) -> Result<(), String> {
        let (listing, position) = self.perp_position(trader, asset)?;
        if !(1..=listing.max_leverage).contains(&leverage) {
            return Err(format!("Invalid leverage value: it must be from 1 to {}.", listing.max_leverage));
        }
        (position.leverage, position.is_isolated) = (leverage, !is_cross);
        if is_cross {
            position.added_margin = 0;
        }
        Ok(())
    }

    /// A negative amount takes back what was added.
    pub(super) fn add_margin(&mut self, trader: Trader, asset: u64, micros: i64) -> Result<(), String> {
        let (_, position) = self.perp_position(trader, asset)?;
        if !position.is_isolated || position.lots == 0 {
            return Err("Cannot update margin without an isolated position.".into());
        }
        let added = position.added_margin.saturating_add(micros);
        if !(0..=MAX_EXPOSURE).contains(&added) {
            return Err("Insufficient margin to make that change.".into());
        }
        position.added_margin = added;
        Ok(())
    }

    fn perp_position(&mut self, trader: Trader, asset: u64) -> Result<(&Listing, &mut Position), String> {
        let coin = self.coin_of_asset(asset)?;
        let coin = &mut self.coins[coin];
        if !coin.listing.is_perp() {
            return Err(format!("Only a perp has leverage. asset={asset}"));
        }
        Ok(coin.position_mut(trader))
    }
}
