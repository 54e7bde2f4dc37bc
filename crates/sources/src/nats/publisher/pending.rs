//! What a publisher has that the log may lack, and the record that follows from it. No I/O.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use hypergate_core::{Batch, Block, Gap, Height, Stream};

use crate::nats::message::{Continuity, Head, Kind, Mark, SnapshotName};
use crate::nats::record::{Piece, Record};

/// A record takes no more pieces once they come to this.
const MAX_PIECE_BYTES: usize = 4 << 20;
/// How long another publisher gets to store the events that our node lacks, before we report them lost.
const GAP_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Pending {
    /// For the streams that the node writes.
    lanes: BTreeMap<Kind, Lane>,
    /// One that is stored, and that the log does not name yet.
    pub snapshot: Option<SnapshotName>,
    pub is_proven: bool,
}

struct Lane {
    /// The node is read from above this block.
    start: Height,
    /// Where the events that were read end.
    end: Mark,
    /// The last block whose events were read.
    through: Height,
    queue: VecDeque<Queued>,
}

enum Queued {
    Piece(Piece),
    /// The node has nothing more up to this block.
    Quiet(Height),
    Gap {
        after: Height,
        before: Height,
        /// When we met it. `None` if it lies in blocks that we have passed on, which no other publisher can mend.
        met_at: Option<Instant>,
    },
}

/// What a publisher offers in one record.
pub struct Offer<'a> {
    /// The height that its block follows, or that it has reached without one.
    pub after: Height,
    pub block: Option<&'a Block>,
    /// Whether a record is worth it that says no more than how far the quiet streams have come.
    pub is_idle: bool,
}

impl Pending {
    /// For a stream that is read from above `start`. Whatever the log lacks up to there is a gap.
    pub fn note_written(&mut self, stream: Stream, start: Height, now: Instant) {
        self.lanes.entry(stream.into()).or_insert_with(|| {
            let queue = [Queued::Gap { after: 0, before: start + 1, met_at: Some(now) }].into();
            Lane { start, end: Mark::default(), through: start, queue }
        });
    }

    pub fn push(&mut self, batch: Batch) {
        let Some(lane) = self.lanes.get_mut(&batch.stream.into()) else { return };
        let height = batch.stamp.height;
        let piece = Piece::count(batch, if lane.end.0 == height { lane.end.1 } else { 0 });
        if piece.count > 0 {
            lane.end = piece.end();
            lane.through = lane.through.max(height);
            lane.queue.push_back(Queued::Piece(piece));
        } else {
            lane.pass(height);
        }
    }

    /// A block brings its own statuses.
    pub fn pass_block(&mut self, height: Height) {
        self.lanes.entry(Kind::Statuses).and_modify(|lane| lane.pass(height));
    }

    pub fn push_gap(&mut self, Gap { stream, after, before, .. }: Gap, now: Instant) {
        if let Some(lane) = self.lanes.get_mut(&stream.into()) {
            let first_unread = lane.through.saturating_add(1);
            if after < lane.through {
                lane.queue.push_back(Queued::Gap { after, before: before.min(first_unread), met_at: None });
            }
            if first_unread < before {
                lane.queue.push_back(Queued::Gap { after: after.max(lane.through), before, met_at: Some(now) });
            }
        }
    }

    /// Gives up all that it has, as if the node had lost it.
    pub fn abandon(&mut self, now: Instant) {
        for lane in self.lanes.values_mut() {
            lane.queue = [Queued::Gap { after: 0, before: lane.through + 1, met_at: Some(now) }].into();
        }
    }

    /// Drops what a log at `head` has. `told` are the gaps that we have just stored.
    pub fn settle(&mut self, head: &Head, told: &[(Kind, Height, Height)]) {
        for (&kind, lane) in &mut self.lanes {
            let Some((&next, through)) = head.next.get(&kind).zip(through(head, kind)) else { continue };
            let is_told = |gap_end| told.iter().any(|&(of, _, before)| (of, before) == (kind, gap_end));
            lane.queue.retain(|queued| match *queued {
                Queued::Piece(ref piece) => next < piece.end(),
                Queued::Quiet(height) => through < height,
                Queued::Gap { before, met_at: None, .. } => !is_told(before),
                // Each record within it tells it again, since a reader can begin at any of them.
                Queued::Gap { before, .. } => through + 1 < before,
            });
        }
        self.snapshot.take_if(|snapshot| *snapshot <= head.snapshot);
    }

    /// What to add to a log at `before`. If that is below the offer, the record leaves a gap in the blocks.
    /// The first record of a log is due even if it has nothing new.
    pub fn record(&self, before: &Head, offer: &Offer, is_first: bool, now: Instant) -> Option<Record> {
        let after = offer.after.max(before.height);
        let block = offer.block.filter(|block| block.stamp.height > after).cloned();
        let mut head = Head { height: block.as_ref().map_or(after, |block| block.stamp.height), ..before.clone() };
        head.snapshot = head.snapshot.max(self.snapshot.unwrap_or_default());
        let continuity = Continuity { from: before.next.clone(), gaps: Vec::new(), proven: self.is_proven };
        let mut record = Record { after, head, continuity: Some(continuity), block, pieces: Vec::new() };
        for (&kind, lane) in &self.lanes {
            record.head.next.entry(kind).or_insert(Mark::after(lane.start));
            lane.add_to(&mut record, kind, through(before, kind).unwrap_or(lane.start), now);
        }
        if record.block.is_some() {
            record.head.next.insert(Kind::Statuses, Mark::after(record.head.height));
        }
        let has_gaps = record.continuity.as_ref().is_some_and(|continuity| !continuity.gaps.is_empty());
        let is_news = Head { through: before.through.clone(), ..record.head.clone() } != *before;
        // Publishers that do not write `through` would drop it again, and the two would never rest.
        let is_progress = offer.is_idle && !before.through.is_empty() && record.head != *before;
        (is_first || is_news || has_gaps || is_progress).then_some(record)
    }
}

impl Lane {
    fn pass(&mut self, height: Height) {
        self.through = self.through.max(height);
        self.queue.pop_back_if(|last| matches!(last, Queued::Quiet(_)));
        self.queue.push_back(Queued::Quiet(height));
    }

    /// `through` is how far the log has the stream.
    fn add_to(&self, record: &mut Record, kind: Kind, mut through: Height, now: Instant) {
        let (height, mut bytes) = (record.head.height, 0);
        for queued in &self.queue {
            match *queued {
                Queued::Piece(ref piece) if piece.batch.stamp.height <= height && bytes <= MAX_PIECE_BYTES => {
                    let new = piece.clone().pass(&mut record.head.next);
                    bytes += new.as_ref().map_or(0, |piece| piece.batch.events.len());
                    record.pieces.extend(new);
                    through = through.max(piece.batch.stamp.height);
                }
                Queued::Piece(_) => break,
                Queued::Quiet(quiet) => through = through.max(quiet.min(height)),
                Queued::Gap { before, met_at: Some(_), .. } if before <= through + 1 => {}
                Queued::Gap { after, before, met_at } => {
                    let after = if met_at.is_some() { after.max(through) } else { after };
                    // The statuses go with the blocks, for which the publisher has waited already.
                    let is_patient = kind != Kind::Statuses && met_at.is_some_and(|met| now - met < GAP_PATIENCE);
                    if is_patient || height <= after {
                        break;
                    }
                    record.continuity.iter_mut().for_each(|continuity| continuity.gaps.push((kind, after, before)));
                    through = through.max(before.saturating_sub(1).min(height));
                }
            }
        }
        record.head.through.insert(kind, through);
    }
}

/// How far the log has the stream, if at all. Where it does not say, no more is taken to be lost than a reader would.
fn through(head: &Head, kind: Kind) -> Option<Height> {
    head.next.get(&kind)?;
    Some(head.through.get(&kind).copied().unwrap_or(head.height))
}

/// For a publisher that takes over: the block above which it must read each stream.
pub fn resume_height(head: &Head, stream: Stream) -> Height {
    if Stream::BOOKS.contains(&stream) {
        return head.height;
    }
    // Where the log does not say, it has surely come as far as its snapshot.
    head.through.get(&stream.into()).copied().unwrap_or(head.snapshot.height)
}
