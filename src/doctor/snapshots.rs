//! The info server, and whether snapshots reach us and fit the files.

use std::path::Path;
use std::time::{Duration, Instant};

use hypergate_core::book::Books;
use hypergate_core::{History, Item, Stream};
use hypergate_sources::node::{FileHistory, Folders};
use hypergate_sources::snapshot_file;

use super::report::Report;
use crate::upstream::NodeSnapshots;

const INFO_TIMEOUT: Duration = Duration::from_secs(10);
/// A node saves its state this often, so even a restart puts its snapshots no further from its files.
const MAX_DISTANCE: u64 = 10_000;

/// Uses another file in the same folder, as a gateway with the same settings may be running.
pub fn beside_the_gateway(mut node: NodeSnapshots) -> NodeSnapshots {
    node.path.add_extension("doctor");
    node.node_path.add_extension("doctor");
    node
}

pub fn note_no_node(has_file: bool, report: &Report) {
    let remedy = "run the node with --serve-info, and set --node-info to http://localhost:3001/info";
    if has_file {
        report.warn("info", "no info server is set, so there is no recovery from a fault", remedy);
    } else {
        report.fail("info", "no info server is set, and the books need a snapshot", remedy);
    }
}

/// Takes one snapshot, which is the only way to prove the path.
pub fn check_node(node: &NodeSnapshots, folders: Option<&Folders>, report: &Report) -> Option<Books> {
    let remedy = "run the node with --serve-info, and set --node-info to its /info as seen from here";
    match node.post(r#"{"type":"exchangeStatus"}"#.into(), INFO_TIMEOUT) {
        Ok(reply) if reply.status.is_success() => report.ok("info", "the info server answers"),
        Ok(reply) => report.warn("info", format!("the info server answers with {}", reply.status), remedy),
        Err(error) => {
            report.fail("info", format!("{error:#}"), remedy);
            return None;
        }
    }
    let began = Instant::now();
    let remedy = "set --snapshot-path to a file that the node can write and we can read, and --node-snapshot-path to \
                  the node's name for it; give a slow node more --snapshot-timeout-secs";
    let books = node.take().inspect_err(|error| report.fail("snapshot", format!("{error:#}"), remedy)).ok()?;
    let height = books.stamp.height;
    if let Some(newest) = folders.and_then(|folders| folders.newest(Stream::Diffs))
        && newest.height.abs_diff(height) > MAX_DISTANCE
    {
        let finding = format!("it is of block {height}, and the files are at block {}", newest.height);
        report.fail("snapshot", finding, "point --node-info and --node-dir at the same node");
        return None;
    }
    report.ok("snapshot", format!("{}, in {:.1} s", summary(&books), began.elapsed().as_secs_f64()));
    if node.path.exists() {
        let finding = format!("{} cannot be deleted after use", node.path.display());
        report.warn("snapshot", finding, "set --snapshot-path to a file in a folder that both users may change");
    }
    Some(books)
}

/// Checks `--snapshot`.
pub fn check_file(path: &Path, folders: Option<&Folders>, report: &Report) {
    let remedy = "leave out --snapshot to have the node asked for one, or give a newer file";
    let books = match snapshot_file::read(path) {
        Ok(books) => books,
        Err(error) => return report.fail("snapshot", format!("{error:#}"), remedy),
    };
    let height = books.stamp.height;
    let is_passed = |folders: &&Folders| folders.newest(Stream::Diffs).is_some_and(|newest| newest.height > height);
    let next = folders.filter(is_passed).and_then(|folders| {
        FileHistory { data_dir: folders.data_dir.clone() }.read(&[Stream::Diffs], height, height + 1).next()
    });
    let fault = match next {
        Some(Err(error)) => Some(error.to_string()),
        Some(Ok(Item::Gap(gap))) => Some(gap.to_string()),
        Some(Ok(Item::Batch(_))) | None => None,
    };
    match fault {
        Some(cause) => report.warn("snapshot", format!("the files may not go on from it: {cause}"), remedy),
        None => report.ok("snapshot", format!("{} has {}", path.display(), summary(&books))),
    }
}

pub fn summary(books: &Books) -> String {
    format!("{} orders at block {}", books.order_count(), books.stamp.height)
}
