//! `permessage-deflate` with no context takeover: one compressed frame serves every client, and a connection keeps no
//! compression state.

use std::cell::RefCell;

use bytes::Bytes;
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use super::close::Close;
use super::frame::{Opcode, seal, unsealed};

/// Ends a sync flush. The sender drops it and the receiver puts it back.
const FLUSH_MARK: [u8; 4] = [0, 0, 0xff, 0xff];
const LEVEL: u32 = 2;

thread_local! {
    static COMPRESSOR: RefCell<Compress> = RefCell::new(Compress::new(Compression::new(LEVEL), false));
    static DECOMPRESSOR: RefCell<Decompress> = RefCell::new(Decompress::new(false));
}

/// A whole compressed frame. It ends in a sync flush, since some clients refuse a final block.
pub fn deflate(opcode: Opcode, payload: &[u8]) -> Option<Bytes> {
    COMPRESSOR.with_borrow_mut(|compressor| {
        compressor.reset();
        let mut buffer = unsealed(payload.len() / 8 + 512);
        loop {
            let rest = payload.get(compressor.total_in() as usize..)?;
            compressor.compress_vec(rest, &mut buffer, FlushCompress::Sync).ok()?;
            if buffer.len() < buffer.capacity() {
                break;
            }
            buffer.reserve(buffer.len());
        }
        buffer.truncate(buffer.strip_suffix(&FLUSH_MARK)?.len());
        Some(seal(buffer, opcode, true))
    })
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
