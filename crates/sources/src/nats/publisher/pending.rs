//! What a publisher has that the log may lack, and the record that follows from it. No I/O.

use std::collections::VecDeque;

use hypergate_core::{Batch, Block, Height, Stream};

use crate::nats::message::{Head, Kind, Mark, Marks, SnapshotName};
use crate::nats::record::{Piece, Record};

/// A record takes no more pieces once they come to this.
const MAX_PIECE_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct Pending {
    /// Where this node's events begin, for the streams that it writes.
    starts: Marks,
    start: Mark,
    /// Where those read so far end.
    ends: Marks,
    pieces: VecDeque<Piece>,
    /// One that is stored, and that the log does not name yet.
    pub snapshot: Option<SnapshotName>,
}

impl Pending {
    /// For a node that is read from above `height`.
    pub fn new(height: Height) -> Self {
        Self { start: Mark::after(height), ..Self::default() }
    }

    pub fn note_written(&mut self, stream: Stream) {
        self.starts.insert(stream.into(), self.start);
    }

    pub fn push(&mut self, batch: Batch) {
        self.note_written(batch.stream);
        let end = self.ends.entry(batch.stream.into()).or_default();
        let first = if end.0 == batch.stamp.height { end.1 } else { 0 };
        let piece = Piece::count(batch, first);
        if piece.count > 0 {
            *end = piece.end();
            self.pieces.push_back(piece);
        }
    }

    pub fn drop_pieces(&mut self) {
        self.pieces.clear();
    }

    /// Drops what a log at `head` has.
    pub fn settle(&mut self, head: &Head) {
        self.pieces.retain(|piece| head.next.get(&piece.kind()).is_none_or(|&next| next < piece.end()));
        self.snapshot.take_if(|snapshot| *snapshot <= head.snapshot);
    }

    /// What to add to a log at `before`, for a node whose `block`, if any, follows `after`. If the log is below
    /// `after`, the record leaves a gap. With `is_patient`, a stream whose events begin above the log's is left to others.
    pub fn record(&self, before: &Head, after: Height, block: Option<&Block>, is_patient: bool) -> Option<Record> {
        let after = after.max(before.height);
        let block = block.filter(|block| block.stamp.height > after).cloned();
        let mut head = Head { height: block.as_ref().map_or(after, |block| block.stamp.height), ..before.clone() };
        head.snapshot = head.snapshot.max(self.snapshot.unwrap_or_default());
        for (&kind, &start) in &self.starts {
            head.next.entry(kind).or_insert(start);
        }
        let (mut pieces, mut bytes) = (Vec::new(), 0);
        for piece in self.pieces.iter().filter(|piece| piece.batch.stamp.height <= head.height) {
            if bytes > MAX_PIECE_BYTES {
                break;
            }
            if !is_patient || head.next.get(&piece.kind()).is_some_and(|&next| next >= self.start) {
                let new = piece.clone().pass(&mut head.next);
                bytes += new.as_ref().map_or(0, |piece| piece.batch.events.len());
                pieces.extend(new);
            }
        }
        if block.is_some() {
            head.next.insert(Kind::Statuses, Mark::after(head.height));
        }
        (head != *before).then_some(Record { after, head, block, pieces })
    }
}
