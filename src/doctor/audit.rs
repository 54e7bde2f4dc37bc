//! Proves the books right on a real node: one snapshot, plus the files, must give the next snapshot.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use hypergate_core::book::Books;
use hypergate_core::events::{self, Diff};
use hypergate_core::{Follower, Height, Input, Output, Stream};
use hypergate_sources::node::{Folders, NodeSource, Recovery};
use hypergate_sources::{Driver, Waker};

use super::compare::Differences;
use super::report::Report;
use super::snapshots;
use crate::upstream::NodeSnapshots;

/// How long the files may stand still short of the second snapshot.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn run(folders: &Folders, node: &NodeSnapshots, first: Books, interval: Duration, report: &Report) {
    thread::sleep(interval);
    let from = first.stamp.height;
    let outcome = node.take().map_err(anyhow::Error::from).and_then(|second| {
        ensure!(second.stamp.height > from, "the node has not passed block {from} since the first snapshot");
        Ok((replay(folders, first, second.stamp.height)?, second))
    });
    let ((ours, diffs), theirs) = match outcome {
        Ok(both) => both,
        Err(error) => return report.fail("audit", format!("{error:#}"), "run it again while the node is steady"),
    };
    let differences = Differences::between(ours.follower().books(), &theirs);
    let work = format!("{diffs} diffs in {} blocks", theirs.stamp.height - from);
    if differences.count > 0 {
        let finding = format!("after {work}, orders that differ from the node's: {differences}");
        return report.fail("audit", finding, "report this output, with the versions of the node and of hypergate");
    }
    let untriggered: usize = theirs.iter().map(|market| market.untriggered.len()).sum();
    let compared = format!("{}, and {untriggered} untriggered", snapshots::summary(&theirs));
    report.ok("audit", format!("after {work}, all match the node's: {compared}"));
}

/// Follows the files as `serve` does. Returns a driver whose books are at `target`, and the number of diffs on the way.
fn replay(folders: &Folders, first: Books, target: Height) -> Result<(Driver, usize)> {
    let waker = Waker::default();
    let recovery = Recovery::new(Some(first), None, Duration::ZERO);
    let source = NodeSource::new(folders.data_dir.clone(), recovery, waker.clone(), Instant::now());
    let mut driver = Driver::new(Box::new(source), Follower::without_updates(Instant::now()));
    let mut diffs = 0;
    while driver.follower().health().stamp.height < target {
        // The target may be an empty block, which `streaming` leaves out.
        let is_past = |input: &Input| matches!(input, Input::Batch(batch) if batch.stream == Stream::Diffs && batch.stamp.height > target);
        let Some(turn) = driver.turn_unless(Instant::now(), is_past) else { break };
        for output in turn.outputs {
            match output {
                Output::Block { block, .. } => diffs += events::parse::<Diff>(&block.diffs, &mut Vec::new())?.len(),
                Output::Desync(cause) | Output::Lost(cause) => bail!(cause),
                _ => {}
            }
        }
        if turn.is_idle {
            ensure!(
                driver.follower().health().applied_at.elapsed() < PATIENCE,
                "the files do not reach block {target}"
            );
            waker.wait(POLL_INTERVAL);
        }
    }
    Ok((driver, diffs))
}
