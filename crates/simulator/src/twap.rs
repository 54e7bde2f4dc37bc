//! A running TWAP order.

use crate::json::{Decimal, Quoted, put};
use crate::listing::Listing;
use crate::order::Side;
use crate::trader::Trader;

const MINUTES: u64 = 5;

pub struct Twap {
    pub id: u64,
    pub coin: usize,
    pub trader: Trader,
    pub side: Side,
    pub lots: i64,
    pub executed_lots: i64,
    pub executed_value: i64,
    pub slices_left: i64,
    pub started_ms: u64,
}

impl Twap {
    pub fn put_state(&self, listing: &Listing, out: &mut Vec<u8>) {
        put!(out, r#"{"coin":"#, Quoted(&listing.name), r#","user":"#, self.trader);
        put!(out, r#","side":"#, Quoted(self.side.letter()), r#","sz":"#, listing.size(self.lots));
        put!(out, r#","executedSz":"#, listing.size(self.executed_lots));
        put!(out, r#","executedNtl":"#, Decimal::usd(self.executed_value), r#","minutes":"#, MINUTES);
        put!(out, r#","reduceOnly":false,"randomize":false,"timestamp":"#, self.started_ms);
        put!(out, r#","trigger":null,"stopPx":null}"#);
    }
}
