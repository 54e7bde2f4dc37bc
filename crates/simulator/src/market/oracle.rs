//! The `hip3_oracle_updates`: the prices of the builder's dex.

use super::Market;
use crate::block::{Block, Stream};
use crate::json::{Quoted, put};
use crate::listing::Venue;

/// As often as Hyperliquid asks a deployer to set them.
pub(super) const ORACLE_INTERVAL_MS: u64 = 3_000;

impl Market {
    /// One event with every coin of the dex. The oracle is a tick below the mark, and other exchanges a tick above.
    pub(super) fn set_oracle_prices(&self, block: &mut Block) {
        let coins = || self.coins.iter().filter(|coin| coin.listing.venue == Venue::DexPerp);
        if coins().next().is_none() {
            return;
        }
        block.record(Stream::OracleUpdates, |out, time| {
            put!(out, r#"{"update_class":"Deployer","oracle_pxs":"#);
            let lists = [("{", "mark", 0), (",", "oracle", -1), (",", "external_perp", 1)];
            for (start, name, ticks) in lists {
                put!(out, start, r#""coin_to_"#, name, r#"_px":["#);
                for (index, coin) in coins().enumerate() {
                    let listing = &coin.listing;
                    put!(out, if index == 0 { "[" } else { ",[" }, Quoted(&listing.name));
                    put!(out, r#",{"px":"#, listing.price(coin.mark + ticks), r#","last_update_time":"#, time);
                    put!(out, r#","daily_px":"#, listing.price(listing.anchor), "}]");
                }
                put!(out, "]");
            }
            put!(out, "}}");
        });
    }
}
