//! What outcome coins do off the book: conversions and settlement. Each fill stands alone, with a `tid` of its own.

use std::ops::Range;

use super::Market;
use super::coin::Coin;
use super::desk::Desk;
use crate::block::Block;
use crate::events::{Cause, Trade};
use crate::json::Hex;
use crate::listing::FIRST_OUTCOME_RANK;
use crate::order::Side::{self, Ask, Bid};
use crate::outcome::{CERTAIN_TICKS, QUESTION_COINS};
use crate::trader::Trader;

const RANKS: Range<usize> = FIRST_OUTCOME_RANK..FIRST_OUTCOME_RANK + QUESTION_COINS;
const YES: usize = RANKS.start;
const NO: usize = YES + 1;
const FALLBACK_YES: usize = YES + 2;
const FALLBACK_NO: usize = YES + 3;
/// Each with its `dir`, and the coins that it gives up or gets.
const CONVERSIONS: [(&str, [(usize, Side); 2]); 4] = [
    ("Merge Outcome", [(YES, Ask), (NO, Ask)]),
    ("Merge Outcome", [(FALLBACK_YES, Ask), (FALLBACK_NO, Ask)]),
    ("Negate Outcome", [(NO, Ask), (FALLBACK_YES, Bid)]),
    ("Merge Question", [(YES, Ask), (FALLBACK_YES, Ask)]),
];

impl Market {
    /// Someone who holds what a conversion takes makes it.
    pub(super) fn convert_outcomes(&mut self, block: &mut Block) {
        if self.question.is_none() {
            return;
        }
        let (direction, legs) = CONVERSIONS[self.rng.usize(..CONVERSIONS.len())];
        let mut desk = self.desk(YES, block);
        let (trader, hash) = (desk.regular(), desk.random_hash());
        let given_up = legs.iter().filter(|(_, side)| *side == Ask);
        let lots = given_up.map(|&(coin, _)| self.coins[coin].position(trader).lots).min().unwrap_or(0);
        if lots > 0 {
            for (coin, side) in legs {
                self.desk(coin, block).convert(trader, side, CERTAIN_TICKS / 2, lots, direction, hash);
            }
        }
    }

    /// Cancels the question's orders, pays its holders, and lists the next question, whose books start empty.
    pub(super) fn settle_question(&mut self, block: &mut Block) {
        let Some(question) = self.question else { return };
        let winners = if self.rng.bool() { [YES, FALLBACK_NO] } else { [NO, FALLBACK_YES] };
        let hash = self.desk(YES, block).random_hash();
        for coin in RANKS {
            self.desk(coin, block).settle(if winners.contains(&coin) { CERTAIN_TICKS } else { 0 }, hash);
        }
        self.question = Some(question.next());
        for (rank, listing) in RANKS.zip(question.next().listings()) {
            self.coins[rank] = Coin::new(rank, listing, self.coins[rank].target_orders);
        }
    }
}

impl Desk<'_> {
    /// No one can be short of an outcome coin, so a seller who lacks some first splits dollars into both coins.
    pub fn cover_sale(&mut self, trader: Trader, lots: i64) {
        if self.twin.is_none() {
            return;
        }
        let lacking = lots - self.coin.position(trader).lots;
        if lacking <= 0 {
            return;
        }
        let (hash, is_yes) = (self.random_hash(), self.coin.listing.is_yes());
        for on_twin in [!is_yes, is_yes] {
            self.of(on_twin).convert(trader, Bid, CERTAIN_TICKS / 2, lacking, "Split Outcome", hash);
        }
    }

    fn settle(&mut self, ticks: i64, hash: Hex) {
        self.remove_emptied();
        while let Some(handle) = self.coin.book.find(|_| true) {
            self.cancel(handle, "outcomeSettledCanceled");
        }
        for (trader, position) in self.coin.positions.clone() {
            if position.lots > 0 {
                self.convert(trader, Ask, ticks, position.lots, "Settlement", hash);
            }
        }
    }

    fn convert(&mut self, trader: Trader, side: Side, ticks: i64, lots: i64, direction: &'static str, hash: Hex) {
        let (order, tid) = (self.unbooked_order(trader, side), self.next_tid());
        let cause = Cause::Conversion { direction };
        self.book(&order, &Trade { tid, hash, ticks, lots, taker: trader, taker_oid: order.oid, cause });
    }
}
