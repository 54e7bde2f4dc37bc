//! Decides whether a client can resume. Finding a hole later, in mid-replay, would cost it its connection.

use std::time::{Duration, Instant};

use super::health::Health;
use crate::domain::{Archive, Height, Replay, Stream};
use crate::fanout::{TURN, in_background};

/// Above mainnet's pace. It turns the window into a number of blocks that a client may be ahead of us.
const BLOCKS_PER_SECOND: u64 = 20;

/// Whether every block since `after` is within the window and still to be had.
pub async fn is_possible(
    archive: &dyn Archive,
    health: &Health,
    stream: Stream,
    after: Height,
    window: Duration,
) -> bool {
    let now = health.stamp;
    if let Some(lead) = after.checked_sub(now.height) {
        return lead <= window.as_secs().saturating_mul(BLOCKS_PER_SECOND);
    }
    let oldest = now.time.saturating_sub(window.as_millis().try_into().unwrap_or(u64::MAX));
    // Also for fills: in `streaming`, only the books' streams can show that blocks were lost.
    let blocks =
        archive.blocks(after, now.height).map(move |block| block.is_ok_and(|block| block.stamp.time >= oldest));
    let fills: Replay<_> = match stream {
        Stream::Fills => archive.fills(after, health.fills_height.unwrap_or(after)),
        _ => Box::new(std::iter::empty()),
    };
    all_in_turns(blocks.chain(fills.map(|batch| batch.is_ok()))).await
}

/// A window can be hundreds of megabytes, and other clients' snapshots wait for the same threads.
async fn all_in_turns(mut checks: impl Iterator<Item = bool> + Send + 'static) -> bool {
    loop {
        let turn = in_background(move || {
            let began = Instant::now();
            while began.elapsed() < TURN {
                match checks.next() {
                    Some(true) => {}
                    last => return Err(last.is_none()),
                }
            }
            Ok(checks)
        });
        match turn.await {
            Ok(rest) => checks = rest,
            Err(all) => return all,
        }
    }
}
