//! The data folder, its layout, and which streams the node writes.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use hypergate_core::lines::Layout;
use hypergate_core::{Stamp, Stream};
use hypergate_sources::node::Folders;

use super::report::Report;

const LAYOUTS: [Layout; 2] = [Layout::ByBlock, Layout::Streaming];
/// A stream that is this far behind another is no longer being written.
const STALE: Duration = Duration::from_secs(30);

/// Gives the folders that `serve` would follow, if they have both book streams.
pub fn check(data_dir: Option<&Path>, report: &Report) -> Option<Folders> {
    let Some(data_dir) = data_dir else {
        report.fail("folder", "none is set", "set --node-dir to the node's hl/data folder");
        return None;
    };
    if let Some((path, error)) = unreadable(data_dir) {
        let remedy = match error.kind() {
            ErrorKind::PermissionDenied => "run hypergate as the node's user, or as one who may read its files",
            _ => "set --node-dir to the node's hl/data folder; in a container, mount it",
        };
        report.fail("folder", format!("cannot read {}: {error}", path.display()), remedy);
        return None;
    }
    let Some(folders) = Folders::detect(data_dir) else {
        explain_absence(data_dir, report);
        return None;
    };
    report.ok("folder", data_dir.display());
    check_layout(&folders, report);
    check_streams(&folders, report);
    Stream::BOOKS.iter().all(|&stream| folders.newest(stream).is_some()).then_some(folders)
}

/// `serve` takes a file that it may not read for one that is not there yet.
fn unreadable(data_dir: &Path) -> Option<(PathBuf, io::Error)> {
    if let Err(error) = fs::read_dir(data_dir) {
        return Some((data_dir.into(), error));
    }
    let mut paths = LAYOUTS.into_iter().flat_map(|layout| {
        let folders = Folders { data_dir: data_dir.into(), layout };
        Stream::ALL.into_iter().flat_map(move |stream| {
            let newest = folders.files(stream).pop().map(|file| file.path);
            [folders.hourly(stream)].into_iter().chain(newest)
        })
    });
    paths.find_map(|path| {
        let error = File::open(&path).err().filter(|error| error.kind() == ErrorKind::PermissionDenied)?;
        Some((path, error))
    })
}

fn explain_absence(data_dir: &Path, report: &Report) {
    let mut nearby = ["data", "hl/data"].map(|below| data_dir.join(below)).into_iter().chain(above(data_dir));
    let finding = format!("{} has no book diffs with block numbers", data_dir.display());
    if let Some(right) = nearby.find(|dir| Folders::detect(dir).is_some()) {
        report.fail("folder", finding, format!("set --node-dir to {}", right.display()));
    } else if Stream::ALL.iter().any(|stream| data_dir.join(stream.folder()).is_dir()) {
        report.fail("layout", finding, "restart the node with --batch-by-block");
    } else {
        let flags = Stream::BOOKS.map(Stream::node_flag).join(" ");
        report.fail("folder", finding, format!("start the node with {flags} --batch-by-block, and let it catch up"));
    }
}

fn above(dir: &Path) -> impl Iterator<Item = PathBuf> {
    dir.ancestors().skip(1).take(2).map(Path::to_path_buf)
}

fn check_layout(folders: &Folders, report: &Report) {
    match folders.layout {
        Layout::ByBlock => report.ok("layout", "by_block"),
        Layout::Streaming => report.warn(
            "layout",
            "streaming: a block is whole only when the next begins, and a lost one looks like an empty one",
            "restart the node with --batch-by-block in place of --stream-with-block-info",
        ),
    }
}

fn check_streams(folders: &Folders, report: &Report) {
    let newest = Stream::ALL.map(|stream| (stream, folders.newest(stream)));
    let latest = newest.iter().filter_map(|&(_, stamp)| stamp).map(|stamp| stamp.time).max().unwrap_or_default();
    for (stream, stamp) in newest {
        let (name, is_required) = (stream.folder(), Stream::BOOKS.contains(&stream));
        // In `streaming`, a stream of rare events is silent for long.
        let may_be_quiet = !is_required && folders.layout == Layout::Streaming;
        let finding = match stamp {
            Some(Stamp { height, time, .. }) if may_be_quiet || Duration::from_millis(latest - time) < STALE => {
                report.ok("stream", format!("{name} is at block {height}"));
                continue;
            }
            Some(Stamp { time, .. }) => format!("{name} is {} s behind the others", (latest - time) / 1_000),
            None if may_be_quiet && folders.hourly(stream).is_dir() => {
                report.ok("stream", format!("{name} has had no event yet"));
                continue;
            }
            // Few nodes need it, so its absence is no cause for a warning.
            None if stream == Stream::Oracle => {
                report.ok("stream", format!("{name} is not written: {} needs {}", purpose(stream), stream.node_flag()));
                continue;
            }
            None => format!("{name} is not written"),
        };
        let remedy = format!("run the node with {}, for {}", stream.node_flag(), purpose(stream));
        if is_required { report.fail("stream", finding, remedy) } else { report.warn("stream", finding, remedy) }
    }
}

fn purpose(stream: Stream) -> &'static str {
    match stream {
        Stream::Diffs | Stream::Statuses => "the books",
        Stream::Fills => "trades, candles and fills",
        Stream::Twaps => "TWAPs",
        Stream::Misc => "funding and ledger updates",
        Stream::Oracle => "perpPrices",
    }
}
