use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::memory::Charge;
use crate::ws::{self, Encoding, Opcode};

/// Below this, compression saves less than it costs.
const MIN_DEFLATED_BYTES: usize = 128;

/// A message that is encoded, framed and, on first need, compressed once for all who get it.
#[derive(Clone)]
pub struct Frame(Arc<Inner>);

struct Inner {
    plain: Bytes,
    payload_bytes: usize,
    /// `None` if it is not worth compressing.
    deflated: OnceLock<Option<(Bytes, Charge)>>,
    _charge: Charge,
}

impl Frame {
    /// `write` appends the message's JSON, of about `capacity` bytes.
    pub fn build(capacity: usize, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut buffer = ws::unsealed(capacity);
        let start = buffer.len();
        write(&mut buffer);
        let (payload_bytes, _charge) = (buffer.len() - start, Charge::new(buffer.capacity()));
        let plain = ws::seal(buffer, Opcode::Text, false);
        Self(Arc::new(Inner { plain, payload_bytes, deflated: OnceLock::new(), _charge }))
    }

    pub fn text(json: &str) -> Self {
        Self::build(json.len(), |out| out.extend_from_slice(json.as_bytes()))
    }

    /// A ping or a pong.
    pub fn control(opcode: Opcode, payload: &[u8]) -> Self {
        let mut buffer = ws::unsealed(payload.len());
        buffer.extend_from_slice(payload);
        Self::sealed(ws::seal(buffer, opcode, false))
    }

    pub(super) fn sealed(plain: Bytes) -> Self {
        let _charge = Charge::new(plain.len());
        Self(Arc::new(Inner { plain, payload_bytes: 0, deflated: OnceLock::from(None), _charge }))
    }

    /// The message's JSON.
    pub fn payload(&self) -> &[u8] {
        &self.0.plain[self.0.plain.len() - self.0.payload_bytes..]
    }

    /// What a frame counts for in a queue. The fixed part keeps a flood of tiny frames within the bound too.
    pub(super) fn weight(&self) -> usize {
        self.0.plain.len() + size_of::<Inner>()
    }

    /// The bytes for the socket.
    pub fn wire(&self, encoding: Encoding) -> &[u8] {
        if encoding == Encoding::Plain || self.0.payload_bytes < MIN_DEFLATED_BYTES {
            return &self.0.plain;
        }
        let deflated = self.0.deflated.get_or_init(|| {
            let frame = ws::deflate(Opcode::Text, self.payload())?;
            let charge = Charge::new(frame.len());
            Some((frame, charge))
        });
        deflated.as_ref().map_or(&self.0.plain, |(frame, _)| frame)
    }
}
