//! The stored streams as one sequence of a follower's inputs, as a live source gave them.

use std::iter::Peekable;

use hypergate_core::book::Books;
use hypergate_core::{Batch, Coin, Gap, Height, Input, Item, Stamp, Stream};

use super::blocks::StreamReader;
use super::books::with_complement;
use super::narrow;
use crate::Archive;
use crate::error::Result;
use crate::format::{BOOKS, Loss};

/// The order of a block's batches.
const ORDER: [Stream; 6] =
    [Stream::Diffs, Stream::Fills, Stream::Twaps, Stream::Misc, Stream::Statuses, Stream::Oracle];

pub struct Playback {
    archive: Archive,
    coins: Option<Vec<Coin>>,
    readers: Vec<(Stream, Peekable<StreamReader>)>,
    book_losses: Vec<Loss>,
    /// The last block given, or the start.
    pub stamp: Stamp,
    /// Set while the books wait for a checkpoint, of this height or later.
    least_checkpoint: Option<Height>,
}

impl Playback {
    /// Also returns the first inputs. With a coin, only that coin's book is right.
    pub fn open(
        archive: &Archive,
        streams: &[Stream],
        (after, through): (Height, Height),
        coin: Option<&Coin>,
    ) -> Result<(Self, Vec<Input>)> {
        let books = archive.books_at(after, coin)?;
        let wanted = ORDER.into_iter().filter(|stream| streams.contains(stream));
        let readers = wanted.map(|stream| (stream, archive.stream(stream, after, through).peekable())).collect();
        let book_losses = archive.catalog().losses().iter().filter(|loss| loss.stream == BOOKS).cloned().collect();
        let (archive, coins) = (archive.clone(), coin.map(with_complement));
        let playback = Self { archive, coins, readers, book_losses, stamp: books.stamp, least_checkpoint: None };
        Ok((playback, vec![Input::Snapshot(Box::new(books)), Input::DRAINED]))
    }

    /// The inputs of the next gap, recovery or block. Clients can be shown each of them alone. `None` at the end.
    pub fn next_step(&mut self) -> Result<Option<Vec<Input>>> {
        let stamp = match self.peek_lowest()? {
            None => return Ok(None),
            Some((at, Item::Gap(gap))) => return Ok(Some(self.take_gap(at, gap))),
            Some((_, Item::Batch(batch))) => batch.stamp,
        };
        if let Some(books) = self.recover(stamp.height)? {
            self.stamp = books.stamp;
            return Ok(Some(vec![Input::Snapshot(Box::new(books)), Input::DRAINED]));
        }
        let mut inputs = Vec::new();

        let loss = self.book_losses.iter().find(|loss| loss.after + 1 == stamp.height).cloned();
        if let Some(loss) = &loss {
            self.least_checkpoint = self.least_checkpoint.max(Some(stamp.height));
            // The diff that showed it may be of another coin than the one that is read.
            inputs.extend(self.coins.is_some().then(|| Input::Gap(loss.gap(Stream::Diffs))));
        }
        inputs.push(Input::Proven(loss.is_none_or(|loss| !loss.total)));
        self.give_batches(stamp, &mut inputs);
        inputs.push(Input::DRAINED);
        self.stamp = stamp;
        Ok(Some(inputs))
    }

    /// The item that comes first, and its reader's position.
    fn peek_lowest(&mut self) -> Result<Option<(usize, Item)>> {
        let mut heads = Vec::new();
        for (at, (_, reader)) in self.readers.iter_mut().enumerate() {
            reader.next_if(Result::is_err).transpose()?;
            heads.extend(reader.peek().and_then(|item| item.as_ref().ok()).map(|item| (at, item.clone())));
        }
        Ok(heads.into_iter().min_by_key(|(_, item)| match item {
            Item::Gap(gap) => (gap.after.saturating_add(1), 0),
            Item::Batch(batch) => (batch.stamp.height, 1),
        }))
    }

    fn take_gap(&mut self, reader: usize, gap: Gap) -> Vec<Input> {
        self.readers[reader].1.next();
        if Stream::BOOKS.contains(&gap.stream) {
            self.least_checkpoint = self.least_checkpoint.max(Some(gap.last()));
        }
        vec![Input::Gap(gap), Input::DRAINED]
    }

    /// The checkpoint that the books wait for, if it comes before block `next`.
    fn recover(&mut self, next: Height) -> Result<Option<Books>> {
        let Some(least) = self.least_checkpoint else { return Ok(None) };
        let checkpoint = self.archive.catalog().checkpoint(next.saturating_sub(1)).cloned();
        let Some(checkpoint) = checkpoint.filter(|it| it.span.through >= least.max(self.stamp.height)) else {
            return Ok(None);
        };
        match self.archive.read_checkpoint(&checkpoint, self.coins.as_deref()) {
            Ok(books) => {
                self.least_checkpoint = None;
                Ok(Some(books))
            }
            Err(error) if error.is_loss() => {
                tracing::warn!("{error}");
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn give_batches(&mut self, stamp: Stamp, inputs: &mut Vec<Input>) {
        let names: Option<Vec<_>> = self.coins.as_ref().map(|coins| coins.iter().map(Coin::json).collect());
        let is_due = |item: &Result<Item>| matches!(item, Ok(Item::Batch(batch)) if batch.stamp.height == stamp.height);
        let mut has_diffs = false;
        for (stream, reader) in &mut self.readers {
            let batch = match reader.next_if(is_due) {
                Some(Ok(Item::Batch(batch))) => batch,
                _ if *stream == Stream::Diffs || *stream == Stream::Statuses && !has_diffs => continue,
                // It ends the block, or says that a quiet stream has passed it.
                _ => Batch::empty(*stream, stamp),
            };
            has_diffs |= *stream == Stream::Diffs;
            inputs.push(Input::Batch(if let Some(names) = &names { narrow(batch, names) } else { batch }));
        }
    }
}
