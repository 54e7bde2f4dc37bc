//! Proves the books right on a real node: one snapshot, plus the files, must give the next snapshot.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::compare::Differences;
use super::{Report, snapshots};
use crate::book::Books;
use crate::domain::{Block, Height};
use crate::events::{self, Diff, Status};
use crate::source::node::{Folders, NodeSource, Recovery};
use crate::source::snapshot::NodeSnapshots;
use crate::source::{Doorbell, Next, Source};

/// How long the files may stand still short of the second snapshot.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn run(folders: &Folders, node: &NodeSnapshots, first: Books, interval: Duration, report: &Report) {
    thread::sleep(interval);
    let from = first.stamp.height;
    let outcome = node.take().and_then(|second| {
        ensure!(second.stamp.height > from, "the node has not passed block {from} since the first snapshot");
        Ok((replay(folders, first, second.stamp.height)?, second))
    });
    let ((ours, diffs), theirs) = match outcome {
        Ok(both) => both,
        Err(error) => return report.fail("audit", format!("{error:#}"), "run it again while the node is steady"),
    };
    let differences = Differences::between(&ours, &theirs);
    let work = format!("{diffs} diffs in {} blocks", theirs.stamp.height - from);
    if differences.count > 0 {
        let finding = format!("after {work}, orders that differ from the node's: {differences}");
        return report.fail("audit", finding, "report this output, with the versions of the node and of hypergate");
    }
    let untriggered: usize = theirs.iter().map(|(_, market)| market.untriggered.len()).sum();
    let compared = format!("{}, and {untriggered} untriggered", snapshots::summary(&theirs));
    report.ok("audit", format!("after {work}, all match the node's: {compared}"));
}

/// Follows the files as `serve` does. Gives the books at `target`, and the number of diffs on the way.
fn replay(folders: &Folders, first: Books, target: Height) -> Result<(Books, usize)> {
    let doorbell = Doorbell::default();
    let recovery = Recovery::new(Some(first), None, Duration::ZERO, doorbell.clone());
    let mut source = NodeSource::new(folders.data_dir.clone(), recovery, doorbell.clone());
    let (mut books, mut diffs, mut last_block) = (Books::default(), 0, Instant::now());
    while books.stamp.height < target {
        match source.poll() {
            Next::Reset(snapshot) => books = *snapshot,
            // The target was an empty block, which `streaming` leaves out.
            Next::Block(block) if block.stamp.height > target => break,
            Next::Block(block) => {
                let height = block.stamp.height;
                diffs += apply(&mut books, &block).map_err(|fault| fault.context(format!("in block {height}")))?;
                last_block = Instant::now();
            }
            Next::Doubt(cause) | Next::Lost(cause) => bail!(cause),
            Next::Waiting(_) | Next::Drained { .. } => {
                ensure!(last_block.elapsed() < PATIENCE, "the files do not reach block {target}");
                doorbell.wait(POLL_INTERVAL);
            }
            Next::Passed(_) | Next::Busy => {}
        }
    }
    Ok((books, diffs))
}

fn apply(books: &mut Books, block: &Block) -> Result<usize> {
    let (mut diff_text, mut status_text) = Default::default();
    let statuses: Vec<Status> = events::parse(&block.statuses, &mut status_text)?;
    let mut diffs: Vec<Diff> = events::parse(&block.diffs, &mut diff_text)?;
    if diffs.iter().any(Diff::is_new_without_side) {
        Diff::take_sides(&mut diffs, &statuses);
    }
    let applied = books.apply(block.stamp, &diffs)?;
    books.describe(&applied, &statuses)?;
    Ok(diffs.len())
}
