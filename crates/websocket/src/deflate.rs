//! `permessage-deflate` with no context takeover: one compressed frame serves every client, and a connection keeps no
//! compression state.

use std::cell::RefCell;

use bytes::Bytes;
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use crate::close::Close;
use crate::frame::{Opcode, seal, unsealed};

/// Ends a sync flush. The sender drops it and the receiver puts it back.
const FLUSH_MARK: [u8; 4] = [0, 0, 0xff, 0xff];
const LEVEL: u32 = 2;

thread_local! {
    static COMPRESSOR: RefCell<Compress> = RefCell::new(Compress::new(Compression::new(LEVEL), false));
    static DECOMPRESSOR: RefCell<Decompress> = RefCell::new(Decompress::new(false));
}

/// Compresses a payload, or one piece of it. No piece refers to another, so threads can share the work on a large one.
///
/// It ends in a sync flush and not in a final block, which lets pieces be joined, and which some clients insist on.
pub fn deflate_piece(payload: &[u8]) -> Option<Vec<u8>> {
    COMPRESSOR.with_borrow_mut(|compressor| {
        compressor.reset();
        let mut buffer = Vec::with_capacity(payload.len() / 4 + 512);
        loop {
            let rest = payload.get(compressor.total_in() as usize..)?;
            compressor.compress_vec(rest, &mut buffer, FlushCompress::Sync).ok()?;
            if buffer.len() < buffer.capacity() {
                break;
            }
            buffer.reserve(buffer.len());
        }
        buffer.ends_with(&FLUSH_MARK).then_some(buffer)
    })
}

/// Makes a whole frame of a payload's pieces, each from [`deflate_piece`].
pub fn seal_deflated(opcode: Opcode, pieces: &[&[u8]]) -> Bytes {
    let mut buffer = unsealed(pieces.iter().map(|piece| piece.len()).sum());
    pieces.iter().for_each(|piece| buffer.extend_from_slice(piece));
    if buffer.ends_with(&FLUSH_MARK) {
        buffer.truncate(buffer.len() - FLUSH_MARK.len());
    }
    seal(buffer, opcode, true)
}

/// Stops as soon as the result passes `limit`.
pub fn inflate(mut compressed: Vec<u8>, limit: usize) -> Result<Vec<u8>, Close> {
    compressed.extend_from_slice(&FLUSH_MARK);
    DECOMPRESSOR.with_borrow_mut(|decompressor| {
        decompressor.reset(false);
        let mut payload = Vec::with_capacity((compressed.len() * 4).min(limit + 1));
        loop {
            let rest = &compressed[decompressor.total_in() as usize..];
            let status = decompressor.decompress_vec(rest, &mut payload, FlushDecompress::Sync);
            if payload.len() > limit {
                return Err(Close::TOO_BIG);
            }
            if status.map_err(|_| Close::INVALID_TEXT)? == Status::StreamEnd || payload.len() < payload.capacity() {
                return Ok(payload);
            }
            payload.reserve_exact(payload.len().min(limit + 1 - payload.len()));
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_inflate_as_one_message() {
        let pieces = ["the first piece, ", "and the second piece"].map(|text| deflate_piece(text.as_bytes()).unwrap());
        let frame = seal_deflated(Opcode::Text, &[&pieces[0], &pieces[1]]);
        assert_eq!((frame[0], usize::from(frame[1])), (0xc1, frame.len() - 2));
        assert_eq!(inflate(frame[2..].to_vec(), 100).unwrap(), b"the first piece, and the second piece");
        assert_eq!(inflate(frame[2..].to_vec(), 10), Err(Close::TOO_BIG));
    }
}
