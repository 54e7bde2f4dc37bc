//! Whether the node's oracle stream has the form that `perpPrices` expects. No recording of one has confirmed that.

use std::collections::BTreeSet;

use hypergate_core::update::OraclePrices;
use hypergate_core::{Height, History, Item, Stream, events};
use hypergate_sources::node::{FileHistory, Folders};

use super::report::Report;

const CHECK: &str = "prices";
/// Over a minute of mainnet, in which every dex sets its prices many times.
const BLOCKS: Height = 1_000;

pub fn check(folders: &Folders, report: &Report) {
    let Some(last) = folders.newest(Stream::Oracle).map(|stamp| stamp.height) else {
        // Few nodes need it, so its absence is no cause for a warning.
        return report.ok(CHECK, format!("perpPrices is off, since the node has no {}", Stream::Oracle.node_flag()));
    };
    let history = FileHistory { data_dir: folders.data_dir.clone() };
    let (mut coins, mut blocks, mut unreadable) = (BTreeSet::new(), 0, 0);
    for item in history.read(&[Stream::Oracle], last.saturating_sub(BLOCKS), last).map_while(Result::ok) {
        if let Item::Batch(batch) = item
            && !events::is_empty(&batch.events)
        {
            let prices = OraclePrices::parse(&batch);
            blocks += 1;
            unreadable += usize::from(!prices.is_whole);
            coins.extend(prices.by_coin.into_keys());
        }
    }
    if unreadable == 0 {
        return report.ok(CHECK, format!("{blocks} recent blocks set the prices of {} coins", coins.len()));
    }
    report.warn(
        CHECK,
        format!("{unreadable} of {blocks} recent blocks have prices that cannot be read, which perpPrices will lack"),
        format!("report a line of {} as a bug", Stream::Oracle.folder()),
    );
}
