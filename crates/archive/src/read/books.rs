//! The books at any height: a checkpoint, and the blocks since.

use std::io::{self, Read};
use std::iter::Peekable;
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use bytes::{Buf, Bytes};
use hypergate_core::book::Books;
use hypergate_core::{Batch, Coin, Follower, Height, Input, Item, Output, Stream, snapshot};

use super::{When, narrow};
use crate::Archive;
use crate::error::{Error, Result};
use crate::format::Entry;
use crate::format::frames::{self, Frame, Label};

/// A little more than a frame of mainnet's statuses.
const READ_AHEAD_BLOCKS: usize = 16;
/// An error names no more ranges than this.
const MAX_NAMED_RANGES: usize = 20;

/// A coin, and the other coin of its outcome, whose orders show in its levels.
pub fn with_complement(coin: &Coin) -> Vec<Coin> {
    [Some(coin.clone()), coin.complement()].into_iter().flatten().collect()
}

/// Reads pieces of text as one.
struct Pieces<I>(I, Bytes);

impl<I: Iterator<Item = Bytes>> Read for Pieces<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.1.is_empty() {
            let Some(piece) = self.0.next() else { return Ok(0) };
            self.1 = piece;
        }
        (&mut self.1).reader().read(buffer)
    }
}

impl Archive {
    /// The books after a block. With a coin, only that coin's book is right.
    pub fn books_at(&self, height: Height, coin: Option<&Coin>) -> Result<Books> {
        self.refresh_if_old()?;
        let is_covered = self.book_ranges().iter().any(|&(first, last)| (first..=last).contains(&height));
        let checkpoint = self.catalog().checkpoint(height).cloned().filter(|_| is_covered);
        let checkpoint = checkpoint.ok_or_else(|| self.no_books(format!("block {height}")))?;
        let coins = coin.map(with_complement);
        self.advance(self.read_checkpoint(&checkpoint, coins.as_deref())?, height, coins.as_deref())
    }

    pub(crate) fn no_books(&self, moment: String) -> Error {
        let ranges = self.book_ranges();
        let newest = &ranges[ranges.len().saturating_sub(MAX_NAMED_RANGES)..];
        let named: Vec<_> = newest.iter().map(|(first, last)| format!("{first} to {last}")).collect();
        let held = if named.is_empty() { "none".into() } else { format!("those of blocks {}", named.join(", ")) };
        Error::Uncovered(format!("the archive has no books at {moment}; it has {held}"))
    }

    /// Applies the blocks up to `height`.
    pub(crate) fn advance(&self, books: Books, height: Height, coins: Option<&[Coin]>) -> Result<Books> {
        // Decompressing is half of the work, so it gets threads of its own.
        thread::scope(|scope| {
            let [diffs, statuses] = Stream::BOOKS.map(|stream| {
                let mut items = self.stream(stream, books.stamp.height, height);
                let (sender, receiver) = mpsc::sync_channel(READ_AHEAD_BLOCKS);
                let read = move || items.try_for_each(|item| sender.send(item).ok());
                thread::Builder::new().name("archive-read".into()).spawn_scoped(scope, read)?;
                io::Result::Ok(receiver.into_iter())
            });
            apply_blocks(books, [diffs?, statuses?], When::Height(height), coins)
        })
    }

    pub(crate) fn read_checkpoint(&self, entry: &Entry, coins: Option<&[Coin]>) -> Result<Books> {
        let is_wanted = |name: &str| coins.is_none_or(|coins| coins.contains(&Coin::named(name)));
        let mut frames = self.frames(entry)?;
        frames.retain(|frame| matches!(&frame.label, Label::Coin(name) if is_wanted(name)));
        // One request, for a store that is far away.
        let whole = coins.is_none().then(|| self.store().get(&entry.name, None)).transpose()?;

        let mut failure = None;
        let read = |frame: &Frame| match &whole {
            Some(whole) => {
                let bytes = whole.get(frame.start as usize..frame.end as usize).unwrap_or_default();
                frames::decompress(&entry.name, bytes)
            }
            None => self.read_frame(entry, frame),
        };
        let markets = frames.iter().map_while(|frame| read(frame).map_err(|error| failure = Some(error)).ok());
        let markets = markets.enumerate().flat_map(|(at, market)| [if at > 0 { "," } else { "" }.into(), market]);
        let head = Bytes::from(format!("[{},[", entry.span.through));
        let books = snapshot::read(Pieces(markets.chain(["]]".into()]), head));
        let mut books = failure.map_or_else(|| Ok(books?), Err)?;
        books.stamp.time = entry.span.to_time;
        Ok(books)
    }

    fn read_frame(&self, entry: &Entry, frame: &Frame) -> Result<Bytes> {
        frames::decompress(&entry.name, &self.store().get(&entry.name, Some(frame.range()))?)
    }

    /// What the node answered to an `/info` request such as `{"type":"meta"}`, at that block.
    ///
    /// Imported blocks have no answers. The newest stands in for them, since an SDK cannot start without one.
    pub fn info_at(&self, request: &str, height: Height) -> Result<Option<Bytes>> {
        self.refresh_if_old()?;
        let checkpoints = [height, Height::MAX].map(|height| self.catalog().checkpoint(height).cloned());
        let label = Label::Info(request.into());
        for checkpoint in checkpoints.iter().flatten() {
            if let Some(frame) = self.frames(checkpoint)?.iter().find(|frame| frame.label == label) {
                return self.read_frame(checkpoint, frame).map(Some);
            }
        }
        Ok(None)
    }
}

/// Applies the diffs and the statuses of the blocks up to `until`. A gap, or a diff that does not fit, is an error.
pub(super) fn apply_blocks(
    books: Books,
    streams: [impl Iterator<Item = Result<Item>>; 2],
    until: When,
    coins: Option<&[Coin]>,
) -> Result<Books> {
    let (after, now) = (books.stamp.height, Instant::now());
    let names: Option<Vec<_>> = coins.map(|coins| coins.iter().map(Coin::json).collect());
    let broken = |cause| Error::Uncovered(format!("the blocks do not lead from block {after} to {until}: {cause}"));
    let mut follower = Follower::without_updates(now);
    follower.step(Input::Snapshot(Box::new(books)), now);
    let mut streams = streams.map(Iterator::peekable);
    while let Some(block) = next_block(&mut streams)?.filter(|[diffs, _]| !until.is_before(diffs.stamp)) {
        for batch in block {
            let batch = if let Some(names) = &names { narrow(batch, names) } else { batch };
            for output in follower.step(Input::Batch(batch), now) {
                if let Output::Desync(cause) = output {
                    return Err(broken(cause));
                }
            }
        }
    }
    let mut books = follower.into_books().ok_or_else(|| broken("a block is cut short".into()))?;
    // An empty block may have left no trace.
    if let When::Height(height) = until {
        books.stamp.height = height;
    }
    Ok(books)
}

/// The next block's diffs and statuses. A stream may leave out a block in which it has no events.
fn next_block(streams: &mut [Peekable<impl Iterator<Item = Result<Item>>>; 2]) -> Result<Option<[Batch; 2]>> {
    let mut stamps = Vec::new();
    for stream in streams.iter_mut() {
        stream.next_if(Result::is_err).transpose()?;
        match stream.peek() {
            Some(Ok(Item::Gap(gap))) => return Err(Error::Uncovered(format!("that moment is in a gap: {gap}"))),
            Some(Ok(Item::Batch(batch))) => stamps.push(batch.stamp),
            _ => {}
        }
    }
    let Some(stamp) = stamps.into_iter().min_by_key(|stamp| stamp.height) else { return Ok(None) };
    let is_due = |item: &Result<Item>| matches!(item, Ok(Item::Batch(batch)) if batch.stamp.height == stamp.height);
    Ok(Some([0, 1].map(|at| match streams[at].next_if(is_due) {
        Some(Ok(Item::Batch(batch))) => batch,
        _ => Batch::empty(Stream::BOOKS[at], stamp),
    })))
}
