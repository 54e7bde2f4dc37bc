//! Turns the log's records into what a follower takes: each event once, and a gap for each loss. No I/O.

use std::collections::VecDeque;

use hypergate_core::{Batch, ByStream, Cause, Gap, Height, Item, Stamp, Stream};

use super::message::{Kind, Mark, Marks};
use super::record::Record;

/// An optional stream is seldom further behind the blocks than this.
const STAMPS_KEPT: usize = 256;
const NOT_IN_NATS: Cause = Cause::Other("NATS does not have them");

pub struct Unpacker {
    start: Height,
    /// The last block given, or the start.
    height: Height,
    given: Marks,
    /// For each stream, the last block whose events were all given, or reported lost.
    through: ByStream<Height>,
    /// Of the last blocks, oldest first. The log says how far a quiet stream has come by height alone.
    stamps: VecDeque<Stamp>,
    /// For each stream, the last gap given.
    reported: ByStream<Option<Gap>>,
}

impl Unpacker {
    /// For what comes above `height`.
    pub fn new(height: Height) -> Self {
        let given = Stream::EVENTS.into_iter().map(|stream| (stream.into(), Mark::after(height))).collect();
        Self {
            start: height,
            height,
            given,
            through: ByStream::from_fn(|_| height),
            stamps: VecDeque::new(),
            reported: ByStream::default(),
        }
    }

    pub fn height(&self) -> Height {
        self.height
    }

    /// The last block up to which the stream has been given.
    pub fn through(&self, stream: Stream) -> Height {
        if stream == Stream::Diffs { self.height } else { self.through[stream] }
    }

    /// In the order in which a follower is to take them.
    pub fn unpack(&mut self, record: Record) -> Vec<Item> {
        let mut items: Vec<_> = self.gaps(&record).into_iter().filter(|&gap| self.report(gap)).map(Item::Gap).collect();
        let Record { after, head, block, pieces, continuity } = record;
        let earlier_height = self.height;
        self.height = self.height.max(after);

        let new = pieces.into_iter().filter_map(|piece| piece.pass(&mut self.given)).map(|piece| piece.batch);
        let (blockless, optional): (Vec<_>, Vec<_>) = new.partition(|batch| batch.stream == Stream::Statuses);
        let mut batches = blockless;
        let block = block.filter(|block| block.stamp.height > self.height).map(|block| block.into_batches());
        let (diffs, statuses) = block.map(|[diffs, statuses]| (diffs, statuses)).unzip();
        batches.extend(diffs.into_iter().chain(optional).chain(statuses));
        for batch in &batches {
            self.note(batch);
        }
        self.height = self.height.max(head.height);
        for (&kind, &next) in &head.next {
            self.given.entry(kind).and_modify(|given| *given = next.max(*given));
        }

        // A publisher that does not say how far the optional streams are sends their events soon after the block.
        for stream in Stream::OPTIONAL.into_iter().filter(|&stream| head.next.contains_key(&stream.into())) {
            let said = head.through.get(&stream.into()).filter(|_| continuity.is_some());
            batches.extend(self.quiet_through(stream, said.copied().unwrap_or(earlier_height)));
        }
        items.extend(batches.into_iter().map(Item::Batch));
        items
    }

    /// Returns whether it is news.
    fn report(&mut self, gap: Gap) -> bool {
        let last = &mut self.reported[gap.stream];
        let is_news = last.is_none_or(|last| gap.after < last.after || last.before < gap.before);
        if is_news {
            *last = Some(gap);
        }
        is_news
    }

    fn note(&mut self, batch: &Batch) {
        self.through[batch.stream] = self.through[batch.stream].max(batch.stamp.height);
        if self.stamps.back().is_none_or(|last| last.height < batch.stamp.height) {
            self.stamps.drain(..self.stamps.len().saturating_sub(STAMPS_KEPT));
            self.stamps.push_back(batch.stamp);
        }
    }

    fn quiet_through(&mut self, stream: Stream, height: Height) -> Option<Batch> {
        let stamp = self.stamps.iter().rfind(|stamp| stamp.height <= height).copied();
        let is_news = stamp.is_some_and(|stamp| stamp.height > self.through[stream]);
        self.through[stream] = self.through[stream].max(height);
        stamp.filter(|_| is_news).map(|stamp| Batch::empty(stream, stamp))
    }

    /// Whether the record does not follow on from what was given, because the ones before it are gone.
    pub fn has_missed_records(&self, record: &Record) -> bool {
        let from = record.continuity.as_ref().and_then(|continuity| continuity.from.get(&Kind::Statuses));
        match from {
            Some(from) => *from > self.given[&Kind::Statuses] && record.after > self.height,
            None => record.after > self.height,
        }
    }

    fn gaps(&self, record: &Record) -> Vec<Gap> {
        let gap = |stream, after, before| Gap { stream, after, before, cause: NOT_IN_NATS };
        let has_missed_records = self.has_missed_records(record);
        let mut gaps = vec![gap(Stream::Diffs, self.height, record.after.saturating_add(1))];
        for (&kind, &next) in &record.head.next {
            let (stream, given) = (kind.into(), self.given.get(&kind).copied().unwrap_or_default());
            // With no pieces of its own, a record whose marks are ahead of ours is a damaged one.
            let from = match &record.continuity {
                Some(continuity) => continuity.from.get(&kind).copied(),
                None if kind == Kind::Statuses || record.pieces.iter().any(|piece| piece.kind() == kind) => None,
                None => Some(next),
            };
            let lost_through = match from.filter(|&from| from > given) {
                _ if has_missed_records => record.after,
                Some(Mark(height, events)) => height.saturating_sub(u64::from(events == 0)),
                None => continue,
            };
            let after = self.through[stream].min(lost_through.saturating_sub(1));
            gaps.push(gap(stream, after, lost_through.saturating_add(1)));
        }
        let told = record.continuity.iter().flat_map(|continuity| &continuity.gaps);
        gaps.extend(told.map(|&(kind, after, before)| gap(kind.into(), after, before)));
        gaps.retain(|gap| gap.overlaps(self.start, Height::MAX));
        gaps
    }
}
