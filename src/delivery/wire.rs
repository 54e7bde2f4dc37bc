//! The writing half of a socket, and the frames that are committed to it.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use hypergate_channels::Frame;
use hypergate_channels::memory::Owner;
use hypergate_websocket::Encoding;
use tokio::io::AsyncWrite;

use super::queue::Held;
use crate::entitlements::Filter;
use crate::usage::Tally;

/// The most that one vectored write takes on Linux.
const MAX_SLICES: usize = 1_024;
/// Committed frames can no longer be replaced or overtaken, so few are committed at a time.
const MAX_COMMITTED_BYTES: usize = 256 << 10;
/// The kernel copies this much in about a scheduler's slice.
const MAX_WRITE_BYTES: usize = 512 << 10;
/// A frame this large is a snapshot. Writing it would keep a core for milliseconds on end, with a block waiting for
/// that core, so it goes in small pieces, and the thread yields before each.
const BULK_FRAME_BYTES: usize = 4 << 20;
const BULK_PIECE_BYTES: usize = 128 << 10;
/// One call compresses about this much. Each frame counts for at least [`MIN_DEFLATE_COST`], as starting is slow.
const DEFLATE_BUDGET: usize = 64 << 10;
const MIN_DEFLATE_COST: usize = 3 << 10;
/// A larger frame is left to its connection's task, so that the key's other connections do not wait for it.
const MAX_DEFLATED_AHEAD: usize = 512 << 10;

pub struct Wire {
    socket: Pin<Box<dyn AsyncWrite + Send>>,
    encoding: Encoding,
    committed: VecDeque<Held>,
    committed_bytes: usize,
    /// How much of the first committed frame is written.
    offset: usize,
    /// A TLS stream keeps bytes of its own.
    unflushed: bool,
    was_full: bool,
    /// The close frame is committed.
    pub is_ending: bool,
    /// How often the socket was full and then took more, which only a live peer can bring about.
    pub recoveries: u64,
    pub bytes_written: u64,
    /// When the socket was first full, if something has been waiting for it ever since.
    pub behind_since: Option<Instant>,
    /// Every frame passes these two, which is why no channel has to think of entitlements or usage.
    pub filter: Option<Filter>,
    pub tally: Option<Tally>,
    /// What the filter has dropped since the last write. It takes up room, so that one turn's work stays bounded.
    dropped_bytes: usize,
}

impl Wire {
    pub fn new(socket: impl AsyncWrite + Send + 'static, encoding: Encoding) -> Self {
        Self {
            socket: Box::pin(socket),
            encoding,
            committed: VecDeque::new(),
            committed_bytes: 0,
            offset: 0,
            unflushed: false,
            was_full: false,
            is_ending: false,
            recoveries: 0,
            bytes_written: 0,
            behind_since: None,
            filter: None,
            tally: None,
            dropped_bytes: 0,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.committed.is_empty() && !self.unflushed && self.dropped_bytes == 0
    }

    pub fn has_room(&self) -> bool {
        self.committed.len() < MAX_SLICES && self.committed_bytes + self.dropped_bytes < MAX_COMMITTED_BYTES
    }

    pub fn committed_bytes(&self) -> usize {
        self.committed_bytes
    }

    pub fn reserve(&mut self, frames: usize) {
        self.committed.reserve(frames.min(MAX_SLICES));
    }

    /// Compresses one piece of a frame that a single write could not, and returns whether it did. Otherwise the first
    /// connections to get such a frame would leave it to their tasks, and so be the last to send it.
    pub fn deflate_ahead(&self, frame: &Frame) -> bool {
        let is_due = (DEFLATE_BUDGET..MAX_DEFLATED_AHEAD).contains(&frame.weight())
            && self.filter.is_none()
            && !frame.is_ready(self.encoding);
        if is_due {
            frame.deflate_some();
        }
        is_due
    }

    pub fn commit(&mut self, mut held: Held) {
        if let Some(filter) = &self.filter {
            let weight = held.frame.weight();
            let Some(frame) = filter.apply(held.frame) else { return self.dropped_bytes += weight };
            held.frame = frame;
        }
        self.committed_bytes += held.frame.weight();
        self.committed.push_back(held);
    }

    /// Charges the frames that turned out to have to wait.
    pub fn hold_all(&mut self, owner: &Owner) {
        for Held { frame, hold } in &mut self.committed {
            hold.get_or_insert_with(|| frame.hold(owner));
        }
    }

    /// Keeps only a frame that is half written.
    pub fn abandon(&mut self) {
        self.committed.truncate(usize::from(self.offset > 0));
        self.committed_bytes = self.committed.iter().map(|held| held.frame.weight()).sum();
    }

    /// Does a slice's worth of compressing and writing. Call it until the wire [`is_idle`](Self::is_idle).
    pub fn poll_write_some(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.dropped_bytes = 0;
        let slices = next_slices(&self.committed, self.offset, self.encoding);
        if !slices.is_empty() {
            let Poll::Ready(written) = self.socket.as_mut().poll_write_vectored(cx, &slices)? else {
                self.was_full = true;
                self.behind_since.get_or_insert_with(Instant::now);
                return Poll::Pending;
            };
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.advance(written);
        }
        if self.committed.is_empty() && self.unflushed {
            ready!(self.socket.as_mut().poll_flush(cx))?;
            self.unflushed = false;
            // The next connection gets this memory while it is still in the processor's cache.
            self.committed.shrink_to_fit();
        }
        Poll::Ready(Ok(()))
    }

    pub fn poll_shutdown(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.is_idle() {
            ready!(self.poll_write_some(cx))?;
        }
        self.socket.as_mut().poll_shutdown(cx)
    }

    fn advance(&mut self, written: usize) {
        self.unflushed = true;
        self.recoveries += u64::from(std::mem::take(&mut self.was_full));
        self.bytes_written += written as u64;
        self.offset += written;
        let mut whole = 0;
        while self.offset > 0
            && let Some(Held { frame, .. }) = self.committed.get(whole)
            && let Some(rest) = self.offset.checked_sub(frame.wire(self.encoding).len())
        {
            self.offset = rest;
            self.committed_bytes -= frame.weight();
            whole += 1;
        }
        if let Some(tally) = &mut self.tally {
            let payloads = self.committed.range(..whole).map(|held| held.frame.payload());
            tally.count(payloads.filter(|json| !json.is_empty()));
        }
        self.committed.drain(..whole);
    }
}

/// The bytes for the next write. There are none if the first frame needs more compressing than one call may do.
fn next_slices(committed: &VecDeque<Held>, mut offset: usize, encoding: Encoding) -> Vec<IoSlice<'_>> {
    let mut slices = Vec::with_capacity(committed.len().min(MAX_SLICES));
    let mut deflate_budget = DEFLATE_BUDGET;
    let mut room = MAX_WRITE_BYTES;
    for Held { frame, .. } in committed.iter().take(MAX_SLICES) {
        if !frame.is_ready(encoding) && deflate_budget > 0 {
            frame.deflate_some();
            deflate_budget = deflate_budget.saturating_sub(frame.weight().max(MIN_DEFLATE_COST));
        }
        if !frame.is_ready(encoding) || room == 0 {
            break;
        }
        let bytes = frame.wire(encoding);
        if bytes.len() > BULK_FRAME_BYTES {
            room = room.min(BULK_PIECE_BYTES);
            std::thread::yield_now();
        }
        let rest = &bytes[std::mem::take(&mut offset)..];
        let slice = &rest[..rest.len().min(room)];
        room -= slice.len();
        slices.push(IoSlice::new(slice));
    }
    slices
}
