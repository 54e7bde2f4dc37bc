//! Tells a block's parts to those who do not wait for its end, and then only the rest of it.

use bytes::Bytes;

use super::early_books::{Diverged, EarlyBooks};
use super::steps::{Output, Timing};
use crate::book::Books;
use crate::update::{Fills, Statuses, Unpaired, Update};
use crate::values::{ByStream, Height, Part, Stamp, Stream};

/// After this many blocks with no parts, the source is taken to have none any more.
const MAX_BLOCKS_WITHOUT_PARTS: u32 = 1_000;
/// No more of a stream is taken in this block.
const CLOSED: usize = usize::MAX;

#[derive(Default)]
pub struct Early {
    /// The block whose parts are coming, and how much of each stream's text.
    open: Option<(Height, ByStream<usize>)>,
    books: Option<Box<EarlyBooks>>,
    blocks_without_parts: u32,
    /// The block, and how many.
    told_statuses: Option<(Height, usize)>,
    told_fills: Option<ToldFills>,
    /// The last block of which the whole fills were told.
    fills_through: Height,
}

struct ToldFills {
    stamp: Stamp,
    count: usize,
    unpaired: Unpaired,
}

impl Early {
    pub fn books(&self) -> Option<&Books> {
        self.books.as_ref().map(|early| &early.books)
    }

    /// `whole` is `None` unless the books are live and all sound.
    pub fn take_part(&mut self, part: &Part, mut whole: Option<&mut Books>, out: &mut Vec<Output>) {
        let (height, received) = self.open.get_or_insert_with(|| {
            self.blocks_without_parts = 0;
            self.books = whole.as_ref().map(|whole| self.books.take().unwrap_or_else(|| EarlyBooks::new(whole).into()));
            (part.stamp.height, ByStream::default())
        });
        if *height != part.stamp.height {
            return;
        }
        let mut unseen = |stream| {
            let (offset, text) = &part.texts[stream];
            let seen = received[stream].checked_sub(*offset).filter(|&seen| seen < text.len());
            seen.map_or_else(Bytes::new, |seen| {
                received[stream] = offset + text.len();
                text.slice(seen..)
            })
        };
        let [diffs, statuses, fills] = Stream::EARLY.map(&mut unseen);

        if let Some((early, whole)) = self.books.as_mut().zip(whole.as_mut()) {
            let updates = early.advance(part.stamp, [&diffs, &statuses], whole);
            self.tell_books(updates, whole.stamp, out);
        }
        if !fills.is_empty() && self.tell_fills(part, &fills, out).is_none() {
            self.close(Stream::Fills);
        }
        if !statuses.is_empty() && self.tell_statuses(part.stamp, &statuses, out).is_none() {
            self.close(Stream::Statuses);
        }
    }

    fn close(&mut self, stream: Stream) {
        self.open.iter_mut().for_each(|(_, received)| received[stream] = CLOSED);
    }

    fn tell_books(&mut self, updates: Result<Vec<Update>, Diverged>, whole: Stamp, out: &mut Vec<Output>) {
        match updates {
            Ok(updates) => out.extend(updates.into_iter().map(early)),
            Err(Diverged) => {
                out.extend(self.books.take().filter(|books| books.is_ahead()).map(|_| early(Update::Reset(whole))))
            }
        }
    }

    /// `None` if they must wait for the whole block: one that cannot be read is a gap, which comes first.
    fn tell_statuses(&mut self, stamp: Stamp, text: &Bytes, out: &mut Vec<Output>) -> Option<()> {
        let statuses = Some(Statuses::read(stamp, text)).filter(Statuses::is_whole)?;
        self.told_statuses.get_or_insert((stamp.height, 0)).1 += statuses.all().len();
        out.push(early(Update::Statuses(statuses.into())));
        Some(())
    }

    /// As [`tell_statuses`](Self::tell_statuses). They also wait if those of the block before have yet to come.
    fn tell_fills(&mut self, part: &Part, text: &Bytes, out: &mut Vec<Output>) -> Option<()> {
        if self.fills_through < part.after {
            return None;
        }
        let new = || ToldFills { stamp: part.stamp, count: 0, unpaired: Unpaired::default() };
        let told =
            Some(self.told_fills.get_or_insert_with(new)).filter(|told| told.stamp.height == part.stamp.height)?;
        let (fills, unpaired) = Fills::parse_early(part.stamp, &told.unpaired, text, false);
        if !fills.is_whole {
            return None;
        }
        told.count += fills.all().len();
        told.unpaired = unpaired;
        out.push(early(Update::Fills(fills.into())));
        Some(())
    }

    /// Tells an update of the whole books or streams to those who need it, and to the others what they lack of it.
    pub fn tell(&mut self, update: Update, whole: &mut Books, out: &mut Vec<Output>) {
        let mut rest = Vec::new();
        let is_for_all = match &update {
            Update::Diffs(_) => self.books.is_none(),
            Update::Orders(orders) => {
                let Some(books) = &mut self.books else { return out.push(Output::Update(update)) };
                let updates = if whole.stale().is_empty() { books.finish(orders, whole) } else { Err(Diverged) };
                // The early subscribers have not had this block's diffs.
                rest = updates.unwrap_or_else(|Diverged| {
                    self.books = None;
                    vec![Update::Reset(whole.stamp)]
                });
                false
            }
            Update::Statuses(statuses) => {
                let told = self.told_statuses.take_if(|(height, _)| *height == statuses.stamp.height);
                let text =
                    told.map(|(_, count)| Bytes::from(statuses.text_from(count))).filter(|text| !text.is_empty());
                rest.extend(text.map(|text| Update::Statuses(Statuses::read(statuses.stamp, &text).into())));
                told.is_none()
            }
            Update::Fills(fills) => {
                let told = self.told_fills.take_if(|told| told.stamp.height == fills.stamp.height);
                rest.extend(told.as_ref().map(|told| told.rest(fills.text_from(told.count).into())));
                told.is_none()
            }
            &Update::Progress(stream, stamp) => {
                rest.extend(self.pass(stream, stamp.height));
                true
            }
            Update::Reset(_) | Update::Delisted(_) => {
                self.books = None;
                true
            }
            _ => true,
        };
        out.push(if is_for_all { Output::Update(update) } else { Output::Timed(Timing::Whole, update) });
        out.extend(rest.into_iter().map(early));
    }

    /// Returns the trades that still waited for a second fill, if that block's fills never came whole.
    fn pass(&mut self, stream: Stream, height: Height) -> Option<Update> {
        match stream {
            Stream::Statuses => {
                self.open.take_if(|(open, _)| *open <= height);
                self.told_statuses.take_if(|(told, _)| *told <= height);
                self.blocks_without_parts = self.blocks_without_parts.saturating_add(1);
                self.books.take_if(|_| self.blocks_without_parts > MAX_BLOCKS_WITHOUT_PARTS);
                None
            }
            Stream::Fills => {
                self.fills_through = height;
                self.told_fills.take_if(|told| told.stamp.height <= height).map(|told| told.rest(Bytes::new()))
            }
            _ => None,
        }
    }

    /// The books are in doubt, and everyone will get a [`Reset`](Update::Reset).
    pub fn drop_books(&mut self) {
        self.books = None;
    }
}

impl ToldFills {
    fn rest(&self, text: Bytes) -> Update {
        Update::Fills(Fills::parse_early(self.stamp, &self.unpaired, &text, true).0.into())
    }
}

fn early(update: Update) -> Output {
    Output::Timed(Timing::Early, update)
}
