//! The liquidator's two child vaults. One takes positions over, and the other gets them from it and closes them.

use super::desk::Desk;
use crate::block::Stream;
use crate::events::{Cause, Trade};
use crate::json::{Decimal, Hex, Quoted, put};
use crate::order::{Order, Side};
use crate::trader::Trader;

impl Desk<'_> {
    /// Hands the trader's whole position, if there is one, to the liquidator, off the book.
    pub fn backstop(&mut self, trader: Trader) {
        let position = self.coin.position(trader);
        if position.lots == 0 {
            return;
        }
        let direction = match (position.is_isolated, position.lots > 0) {
            (false, true) => "Liquidated Cross Long",
            (false, false) => "Liquidated Cross Short",
            (true, true) => "Liquidated Isolated Long",
            (true, false) => "Liquidated Isolated Short",
        };
        let hash = self.hand_over(trader, Trader::LIQUIDATOR, Cause::Backstop { direction });
        let listing = &self.coin.listing;
        let value = listing.value(self.coin.mark, position.lots.abs());
        // Half of the maintenance margin, which is past the point where the book is tried.
        let account_value = value / (4 * listing.max_leverage);
        let leverage_type = if position.is_isolated { "Isolated" } else { "Cross" };
        self.block.record(Stream::MiscEvents, |out, time| {
            put!(out, r#"{"time":"#, time, r#","hash":"#, hash, r#","inner":{"LedgerUpdate":{"users":["#, trader);
            put!(out, r#"],"delta":{"type":"liquidation","liquidatedNtlPos":"#, Decimal::usd(value));
            put!(out, r#","accountValue":"#, Decimal::usd(account_value), r#","leverageType":"#, Quoted(leverage_type));
            put!(out, r#","liquidatedPositions":[{"coin":"#, Quoted(&listing.name));
            put!(out, r#","szi":"#, listing.size(position.lots), "}]}}}}");
        });
    }

    /// Moves what the liquidator has taken over one step towards being closed.
    pub fn unwind_vaults(&mut self) {
        let held = self.coin.position(Trader::MARKET_VAULT).lots;
        if held != 0 {
            let order = self.aggressive_order(Trader::MARKET_VAULT, Side::closing(held));
            let ticks = order.ticks + order.side.sign() * order.ticks / 200;
            self.submit(Order { ticks, lots: held.abs(), original_lots: held.abs(), ..order }, Cause::Order);
        } else if self.coin.position(Trader::LIQUIDATOR).lots != 0 {
            let cause = Cause::Conversion { direction: "Net Child Vaults" };
            self.hand_over(Trader::LIQUIDATOR, Trader::MARKET_VAULT, cause);
        }
    }

    /// Moves a whole position at the mark price. Returns the transaction's hash.
    fn hand_over(&mut self, from: Trader, to: Trader, cause: Cause) -> Hex {
        let held = self.coin.position(from).lots;
        let giver = self.unbooked_order(from, Side::closing(held));
        let receiver = self.unbooked_order(to, giver.side.opposite());
        let (tid, hash, ticks, lots) = (self.next_tid(), self.random_hash(), self.coin.mark, held.abs());
        let trade = Trade { tid, hash, ticks, lots, taker: from, taker_oid: giver.oid, cause };
        for party in if giver.side == Side::Bid { [giver, receiver] } else { [receiver, giver] } {
            self.book(&party, &trade);
        }
        if matches!(cause, Cause::Backstop { .. }) {
            self.coin.count_trade(self.block.time_ms, ticks, lots);
        }
        hash
    }
}
