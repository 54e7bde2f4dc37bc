//! TWAP orders. They run thirty times faster than real ones, so that a whole life shows in ten seconds.

use serde_json::Value;

use super::Market;
use super::desk::Desk;
use crate::block::{Block, Stream};
use crate::events::Cause;
use crate::json::put;
use crate::listing::Venue;
use crate::order::Order;
use crate::trader::Trader;
use crate::twap::Twap;

const SLICES: i64 = 10;

impl Market {
    /// The id and state of each TWAP that the trader has running.
    pub(crate) fn twap_states(&self, trader: Trader) -> Vec<(u64, Value)> {
        let states = self.twaps.iter().filter(|twap| twap.trader == trader).map(|twap| {
            let mut json = Vec::new();
            twap.put_state(&self.coins[twap.coin].listing, &mut json);
            (twap.id, serde_json::from_slice(&json).unwrap_or_default())
        });
        states.collect()
    }

    /// Runs a slice of every TWAP, and starts new ones. The demo user always has one.
    pub(super) fn run_twaps(&mut self, block: &mut Block) {
        let mut twaps = std::mem::take(&mut self.twaps);
        twaps.retain_mut(|twap| self.desk(twap.coin, block).run_slice(twap));
        if !twaps.iter().any(|twap| twap.trader == Trader::DEMO) {
            let coin = self.demo_coin();
            twaps.push(self.desk(coin, block).start_twap(coin, Trader::DEMO));
        }
        let coin = self.random_coin();
        // An outcome's coin could be gone before the last slice.
        if self.rng.u32(..4) == 0 && self.coins[coin].listing.venue != Venue::Outcome {
            let mut desk = self.desk(coin, block);
            let trader = desk.regular();
            twaps.push(desk.start_twap(coin, trader));
        }
        self.twaps = twaps;
    }
}

impl Desk<'_> {
    fn start_twap(&mut self, coin: usize, trader: Trader) -> Twap {
        self.ids.twaps += 1;
        let twap = Twap {
            id: self.ids.twaps,
            coin,
            trader,
            side: self.side_for(trader),
            lots: self.random_lots() * SLICES,
            executed_lots: 0,
            executed_value: 0,
            slices_left: SLICES,
            started_ms: self.block.time_ms,
        };
        self.twap_status(&twap, r#""activated""#);
        twap
    }

    /// Returns whether the TWAP goes on. A slice has fills but no order status.
    fn run_slice(&mut self, twap: &mut Twap) -> bool {
        let lots = (twap.lots - twap.executed_lots) / twap.slices_left;
        let order = self.aggressive_order(twap.trader, twap.side);
        let mut slice = Order { lots, original_lots: lots, cloid: None, has_builder: false, ..order };
        twap.executed_value += self.take(&mut slice, Cause::TwapSlice { twap_id: twap.id });
        twap.executed_lots += lots - slice.lots;
        twap.slices_left -= 1;
        let ending = match self.rng.u32(..100) {
            _ if twap.slices_left == 0 => r#""finished""#,
            0..3 => r#""terminated""#,
            3 => r#"{"error":"Insufficient margin to place order."}"#,
            _ => return true,
        };
        self.twap_status(twap, ending);
        false
    }

    fn twap_status(&mut self, twap: &Twap, status_json: &str) {
        let listing = &self.coin.listing;
        self.block.record(Stream::TwapStatuses, |out, time| {
            put!(out, r#"{"time":"#, time, r#","twap_id":"#, twap.id, r#","state":"#);
            twap.put_state(listing, out);
            put!(out, r#","status":"#, status_json, "}");
        });
    }
}
