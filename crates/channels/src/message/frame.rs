use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use hypergate_websocket::{Encoding, Opcode, deflate_piece, seal, seal_deflated, unsealed};
use parking_lot::Mutex;

use crate::memory::{Counted, Hold, Holders, Owner};
use crate::spin_once::SpinOnce;

/// Below this, compression saves less than it costs.
const MIN_DEFLATED_BYTES: usize = 128;
/// A large message is compressed this much at a time, which takes about a quarter of a millisecond.
const PIECE_BYTES: usize = 64 << 10;

/// A message that is encoded, framed and, on first need, compressed once for all who get it.
#[derive(Clone)]
pub struct Frame(Handle);

#[derive(Clone)]
enum Handle {
    Shared(Arc<Inner>),
    #[expect(clippy::redundant_allocation, reason = "the second count is the point: see `Frame::local`")]
    Local(Arc<Arc<Inner>>),
}

impl Deref for Handle {
    type Target = Inner;

    fn deref(&self) -> &Inner {
        self.shared()
    }
}

impl Handle {
    fn shared(&self) -> &Arc<Inner> {
        match self {
            Self::Shared(inner) => inner,
            Self::Local(inner) => inner,
        }
    }
}

struct Inner {
    plain: Bytes,
    payload_bytes: usize,
    /// Holds `None` if compression failed.
    deflated: SpinOnce<Option<(Bytes, Counted)>>,
    /// Only while compression is under way.
    pieces: Mutex<Option<Arc<Pieces>>>,
    holders: Holders,
    _counted: Counted,
}

struct Pieces {
    /// The first piece that no thread has taken.
    next: AtomicUsize,
    deflated: Box<[OnceLock<Option<Vec<u8>>>]>,
}

impl Frame {
    /// `write` appends the message's JSON, of about `capacity` bytes.
    pub fn build(capacity: usize, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        let expected = Counted::new(capacity);
        let mut buffer = unsealed(capacity);
        let start = buffer.len();
        write(&mut buffer);
        let payload_bytes = buffer.len() - start;
        let capacity = buffer.capacity();
        drop(expected);
        Self::new(seal(buffer, Opcode::Text, false), payload_bytes, capacity)
    }

    pub fn text(json: &str) -> Self {
        Self::build(json.len(), |out| out.extend_from_slice(json.as_bytes()))
    }

    /// A ping or a pong.
    pub fn control(opcode: Opcode, payload: &[u8]) -> Self {
        let mut buffer = unsealed(payload.len());
        buffer.extend_from_slice(payload);
        Self::sealed(seal(buffer, opcode, false))
    }

    /// Bytes that are a whole frame already, and are never compressed.
    pub fn sealed(plain: Bytes) -> Self {
        let capacity = plain.len();
        Self::new(plain, 0, capacity)
    }

    fn new(plain: Bytes, payload_bytes: usize, capacity: usize) -> Self {
        Self(Handle::Shared(Arc::new(Inner {
            plain,
            payload_bytes,
            deflated: SpinOnce::default(),
            pieces: Mutex::default(),
            holders: Holders::default(),
            _counted: Counted::new(capacity + size_of::<Inner>()),
        })))
    }

    /// The same frame with a reference count of its own, for a thread that will clone it many times. Cores that all
    /// change one count spend their time passing its cache line around.
    pub fn local(&self) -> Self {
        Self(Handle::Local(Arc::new(self.0.shared().clone())))
    }

    /// The message's JSON.
    pub fn payload(&self) -> &[u8] {
        &self.0.plain[self.0.plain.len() - self.0.payload_bytes..]
    }

    /// What a frame counts for in a queue. The fixed part keeps a flood of tiny frames within the bound too.
    pub fn weight(&self) -> usize {
        self.0.plain.len() + size_of::<Inner>()
    }

    /// For a frame that has to wait.
    pub fn hold(&self, owner: &Owner) -> Hold {
        self.0.holders.hold(owner, self.weight())
    }

    /// Whether [`wire`](Self::wire) has no compressing left to do.
    pub fn is_ready(&self, encoding: Encoding) -> bool {
        self.is_sent_plain(encoding) || self.0.deflated.get().is_some()
    }

    /// The bytes for the socket.
    pub fn wire(&self, encoding: Encoding) -> &[u8] {
        while !self.is_ready(encoding) {
            self.deflate_some();
        }
        let deflated = self.0.deflated.get().and_then(Option::as_ref).filter(|_| encoding == Encoding::Deflate);
        deflated.map_or(&self.0.plain, |(frame, _)| frame)
    }

    /// Compresses one more piece. Threads that call this at the same time take different pieces.
    pub fn deflate_some(&self) {
        let payload = self.payload();
        if payload.len() <= PIECE_BYTES {
            self.0.deflated.get_or_init(|| Some(counted_frame(&[&deflate_piece(payload)?])));
            return;
        }
        let Some(pieces) = self.pieces() else { return };
        let piece = |index: usize| {
            let text = &payload[index * PIECE_BYTES..payload.len().min((index + 1) * PIECE_BYTES)];
            pieces.deflated[index].get_or_init(|| deflate_piece(text)).as_deref()
        };
        let index = pieces.next.fetch_add(1, Ordering::Relaxed);
        if index < pieces.deflated.len() {
            piece(index);
            return;
        }
        // The wait for other threads' pieces comes first, so that the last to finish joins them and waits for nobody.
        let all: Option<Vec<_>> = (0..pieces.deflated.len()).map(piece).collect();
        self.0.deflated.get_or_init(|| Some(counted_frame(&all?)));
        *self.0.pieces.lock() = None;
    }

    /// `None` once compression is over.
    fn pieces(&self) -> Option<Arc<Pieces>> {
        let mut pieces = self.0.pieces.lock();
        if self.0.deflated.get().is_some() {
            return None;
        }
        let begin = || {
            let deflated = self.payload().chunks(PIECE_BYTES).map(|_| OnceLock::new()).collect();
            Arc::new(Pieces { next: AtomicUsize::new(0), deflated })
        };
        Some(pieces.get_or_insert_with(begin).clone())
    }

    fn is_sent_plain(&self, encoding: Encoding) -> bool {
        encoding == Encoding::Plain || self.0.payload_bytes < MIN_DEFLATED_BYTES
    }
}

fn counted_frame(pieces: &[&[u8]]) -> (Bytes, Counted) {
    let counted = Counted::new(pieces.iter().map(|piece| piece.len()).sum());
    (seal_deflated(Opcode::Text, pieces), counted)
}

#[cfg(test)]
mod tests {
    use flate2::{Decompress, FlushDecompress};

    use super::*;

    #[test]
    fn threads_that_compress_a_large_frame_together_make_one_message() {
        let text: String = (0..60_000).map(|number| format!("{number},")).collect();
        let frame = Frame::text(&text);
        frame.deflate_some();
        assert!(!frame.is_ready(Encoding::Deflate));
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| frame.wire(Encoding::Deflate).len()))));

        let wire = frame.wire(Encoding::Deflate);
        let header = if wire[1] == 126 { 4 } else { 10 };
        let whole = [&wire[header..], &[0, 0, 0xff, 0xff]].concat();
        let mut inflated = Vec::with_capacity(text.len() + 1);
        Decompress::new(false).decompress_vec(&whole, &mut inflated, FlushDecompress::Sync).unwrap();
        assert!(inflated == text.as_bytes());
        assert!(frame.wire(Encoding::Plain).ends_with(text.as_bytes()));
    }
}
