//! The `misc_events`: funding, deposits, withdrawals, transfers and staking.

use super::Market;
use super::wallets::OPENING_BALANCE;
use crate::block::{Block, Stream};
use crate::json::{Decimal, Hex, Quoted, put};
use crate::listing::{DOLLAR, Venue};
use crate::trader::Trader;

const FUNDING_RATE_SCALE: u32 = 7;

impl Market {
    /// One event with a payment for every open perp position.
    pub(super) fn pay_funding(&mut self, block: &mut Block) {
        let time_ms = block.time_ms;
        block.record(Stream::MiscEvents, |out, time| {
            put!(out, r#"{"time":"#, time, r#","hash":"#, Hex::hash(0), r#","inner":{"Funding":{"deltas":["#);
            let mut separator = "";
            for coin in self.coins.iter_mut().filter(|coin| coin.listing.is_perp()) {
                let rate = Decimal { units: self.rng.i64(-100..=250), scale: FUNDING_RATE_SCALE };
                coin.record_funding(time_ms, rate);
                let listing = &coin.listing;
                for (&trader, position) in coin.positions.iter_mut().filter(|(_, position)| position.lots != 0) {
                    let paid = listing.value(coin.mark, position.lots) * rate.units / 10_i64.pow(rate.scale);
                    position.funding_paid += paid;
                    self.wallets.credit(trader, listing.venue, -paid);
                    put!(out, separator, r#"{"user":"#, trader, r#","coin":"#, Quoted(&listing.name));
                    put!(out, r#","funding_amount":"#, Decimal::usd(-paid), r#","szi":"#, listing.size(position.lots));
                    put!(out, r#","funding_rate":"#, rate, "}");
                    separator = ",";
                }
            }
            put!(out, "]}}}");
        });
    }

    /// An event of a kind that is neither funding nor a ledger update.
    pub(super) fn stake(&mut self, trader: Trader, block: &mut Block) {
        let (hash, amount) = (Hex::hash(self.rng.u64(1..)), Decimal { units: self.rng.i64(1..=1_000), scale: 0 });
        block.record(Stream::MiscEvents, |out, time| {
            put!(out, r#"{"time":"#, time, r#","hash":"#, hash);
            put!(out, r#","inner":{"CDeposit":{"user":"#, trader, r#","amount":"#, amount, "}}}");
        });
    }

    /// One ledger update of the trader's, which tends to bring the balance back to where it began.
    pub(super) fn move_money(&mut self, trader: Trader, block: &mut Block) {
        let micros = self.rng.i64(10..=5_000) * DOLLAR;
        let amount = Decimal::usd(micros);
        let hash = Hex::hash(self.rng.u64(1..));
        let other = Trader::ordinary(self.rng.usize(..));
        let nonce = block.time_ms;
        block.record(Stream::MiscEvents, |out, time| {
            put!(out, r#"{"time":"#, time, r#","hash":"#, hash, r#","inner":{"LedgerUpdate":{"users":["#, trader);
            if other != trader && self.rng.u32(..3) == 0 {
                self.wallets.credit(trader, Venue::Perp, -micros);
                self.wallets.credit(other, Venue::Perp, micros);
                put!(out, ",", other, r#"],"delta":{"type":"internalTransfer","usdc":"#, amount);
                put!(out, r#","user":"#, trader, r#","destination":"#, other, r#","fee":"0.0""#);
            } else if self.wallets.balance(trader, Venue::Perp) < OPENING_BALANCE {
                self.wallets.credit(trader, Venue::Perp, micros);
                put!(out, r#"],"delta":{"type":"deposit","usdc":"#, amount);
            } else {
                self.wallets.credit(trader, Venue::Perp, -micros - DOLLAR);
                put!(out, r#"],"delta":{"type":"withdraw","usdc":"#, amount, r#","nonce":"#, nonce, r#","fee":"1.0""#);
            }
            put!(out, "}}}}");
        });
    }
}
