//! Whether the node writes a mempool, in the form that `mempool` expects. No recording of one has confirmed that.

use std::path::Path;
use std::time::Duration;

use hypergate_core::events::Transaction;
use hypergate_sources::{Error, MEMPOOL_FOLDER, MempoolItem, MempoolSource};
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::report::Report;

const CHECK: &str = "mempool";

#[derive(Default)]
struct Counts {
    lines: usize,
    unreadable: usize,
    actions: usize,
    with_coins: usize,
}

/// Call it on a thread of the runtime's that may block.
pub fn check(data_dir: &Path, watch: Duration, report: &Report) {
    let seconds = watch.as_secs();
    match Handle::current().block_on(count(data_dir, watch)) {
        // Few nodes need it, so its absence is no cause for a warning.
        Err(error @ Error::NoMempool) => report.ok(CHECK, error),
        Err(error) => report.warn(CHECK, error, "see that hypergate may read it"),
        Ok(Counts { lines: 0, .. }) => report.warn(
            CHECK,
            format!("{MEMPOOL_FOLDER} got no line in {seconds} s"),
            "see that split_client_blocks is still true, on the node and on every peer up to a validator",
        ),
        Ok(Counts { lines, unreadable: 0, actions, with_coins }) => {
            report
                .ok(CHECK, format!("{lines} lines in {seconds} s, and {with_coins} of {actions} actions name a coin"));
        }
        Ok(Counts { lines, unreadable, .. }) => report.warn(
            CHECK,
            format!("{unreadable} of {lines} lines cannot be read, which subscribers will not get"),
            format!("report a line of {MEMPOOL_FOLDER} as a bug"),
        ),
    }
}

async fn count(data_dir: &Path, watch: Duration) -> Result<Counts, Error> {
    let mut items = MempoolSource::Files(data_dir.into()).open().await?;
    let mut counts = Counts::default();
    let read = async {
        while let Some(item) = items.recv().await {
            let MempoolItem::Line(line) = item else { continue };
            counts.lines += 1;
            match Transaction::parse(&line) {
                Some(transaction) => {
                    counts.actions += transaction.actions.len();
                    counts.with_coins += transaction.actions_on(|_| true).count();
                }
                None => counts.unreadable += 1,
            }
        }
    };
    let _ = timeout(watch, read).await;
    Ok(counts)
}
