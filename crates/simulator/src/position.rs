//! What a trader holds of one coin.

use super::json::Decimal;
use super::listing::{DOLLAR, Listing, TOKEN_DECIMALS, Venue};
use super::order::Side;
use super::trader::Trader;

/// Nearly everyone starts with this much of each spot token, so that a seller has something to sell.
const SPOT_ENDOWMENT: i64 = 5_000_000 * DOLLAR;

#[derive(Clone, Copy, Debug, Default)]
pub struct Position {
    /// Negative when short.
    pub lots: i64,
    /// What the open lots were worth on entry, in micro-dollars; never negative.
    pub cost: i64,
    pub funding_paid: i64,
    /// What a spot balance has beyond its whole lots, in token units.
    pub dust: i64,
    pub leverage: i64,
    pub is_isolated: bool,
    /// What the owner has added to an isolated position's margin, in micro-dollars.
    pub added_margin: i64,
}

impl Position {
    pub fn initial(listing: &Listing, trader: Trader) -> Self {
        let is_endowed = listing.venue == Venue::Spot && trader != Trader::DUST_HOLDER;
        let lots = if is_endowed { listing.lots_worth(SPOT_ENDOWMENT) } else { 0 };
        Self { lots, cost: listing.value(listing.anchor, lots), leverage: listing.max_leverage, ..Self::default() }
    }

    /// With its dust.
    pub fn size(&self, listing: &Listing) -> Decimal {
        Decimal { units: self.lots * listing.token_units_per_lot() + self.dust, scale: TOKEN_DECIMALS }
    }

    pub fn pay_in_token(&mut self, listing: &Listing, units: i64) {
        let left = self.dust - units;
        self.lots += left.div_euclid(listing.token_units_per_lot());
        self.dust = left.rem_euclid(listing.token_units_per_lot());
    }

    /// The `dir` of a fill that is about to be applied.
    pub fn direction(&self, listing: &Listing, side: Side, lots: i64) -> &'static str {
        match side {
            Side::Bid if !listing.is_perp() => "Buy",
            Side::Ask if !listing.is_perp() => "Sell",
            Side::Bid if self.lots >= 0 => "Open Long",
            Side::Ask if self.lots <= 0 => "Open Short",
            Side::Bid if lots <= -self.lots => "Close Short",
            Side::Ask if lots <= self.lots => "Close Long",
            Side::Bid => "Short > Long",
            Side::Ask => "Long > Short",
        }
    }

    /// The lots that an order on this side can close.
    pub fn closable_by(&self, side: Side) -> i64 {
        (-self.lots * side.sign()).max(0)
    }

    /// Applies a fill and returns the profit that it realised.
    pub fn apply(&mut self, listing: &Listing, side: Side, ticks: i64, lots: i64) -> i64 {
        let closed = lots.min(self.closable_by(side));
        let released = (i128::from(self.cost) * i128::from(closed) / i128::from(self.lots.abs().max(1))) as i64;
        self.cost += listing.value(ticks, lots - closed) - released;
        if closed == self.lots.abs() {
            self.added_margin = 0;
        }
        self.lots += lots * side.sign();
        (released - listing.value(ticks, closed)) * side.sign()
    }
}
