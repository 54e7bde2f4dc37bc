//! The books at any height: a checkpoint, and the blocks since.

use std::io::{self, Read};
use std::time::Instant;

use bytes::{Buf, Bytes};
use hypergate_core::book::Books;
use hypergate_core::{Coin, Follower, Height, Input, Item, Stream, snapshot};

use super::narrow;
use crate::Archive;
use crate::error::{Error, Result};
use crate::format::frames::{self, Frame, Label};
use crate::format::{CHECKPOINTS, Entry};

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
        let (after, now) = (books.stamp.height, Instant::now());
        let names: Option<Vec<_>> = coins.map(|coins| coins.iter().map(Coin::json).collect());
        let broken =
            |cause: String| Error::Uncovered(format!("the blocks do not lead from {after} to {height}: {cause}"));
        let mut follower = Follower::without_updates(now);
        follower.step(Input::Snapshot(Box::new(books)), now);

        let [mut diffs, mut statuses] = Stream::BOOKS.map(|stream| self.stream(stream, after, height));
        loop {
            let pair = match (diffs.next().transpose()?, statuses.next().transpose()?) {
                (None, None) => break,
                (Some(Item::Gap(gap)), _) | (_, Some(Item::Gap(gap))) => return Err(broken(gap.to_string())),
                (Some(Item::Batch(one)), Some(Item::Batch(other))) if one.stamp.height == other.stamp.height => {
                    [one, other]
                }
                _ => return Err(broken("the diffs and the statuses are not of the same blocks".into())),
            };
            for batch in pair {
                let batch = if let Some(names) = &names { narrow(batch, names) } else { batch };
                for output in follower.step(Input::Batch(batch), now) {
                    if let hypergate_core::Output::Desync(cause) = output {
                        return Err(broken(cause));
                    }
                }
            }
        }
        let mut books = follower.into_books().ok_or_else(|| broken("a block is cut short".into()))?;
        // An empty block may have left no trace.
        books.stamp.height = height;
        Ok(books)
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

    /// What the node answered to an `/info` request such as `{"type":"meta"}`, as near to that block as is known.
    pub fn info_at(&self, request: &str, height: Height) -> Result<Option<Bytes>> {
        let catalog = self.catalog();
        let checkpoint = catalog.checkpoint(height).or(catalog.entries(CHECKPOINTS).first()).cloned();
        drop(catalog);
        let Some(checkpoint) = checkpoint else { return Ok(None) };
        let label = Label::Info(request.into());
        let frame = self.frames(&checkpoint)?.into_iter().find(|frame| frame.label == label);
        frame.map(|frame| self.read_frame(&checkpoint, &frame)).transpose()
    }
}
