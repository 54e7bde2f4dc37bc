//! Frames are built in place: the payload is written behind room for the longest header.

use bytes::Bytes;

const MAX_HEADER: usize = 10;
pub const FIN: u8 = 0x80;
pub const COMPRESSED: u8 = 0x40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opcode {
    Continuation = 0,
    Text = 1,
    Binary = 2,
    Close = 8,
    Ping = 9,
    Pong = 10,
}

/// What a connection agreed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Plain,
    Deflate,
}

/// A buffer to append a payload to.
pub fn unsealed(payload_capacity: usize) -> Vec<u8> {
    let mut buffer = Vec::with_capacity(MAX_HEADER + payload_capacity);
    buffer.resize(MAX_HEADER, 0);
    buffer
}

/// Makes a whole frame of a buffer from [`unsealed`].
pub fn seal(mut buffer: Vec<u8>, opcode: Opcode, compressed: bool) -> Bytes {
    let length = buffer.len() - MAX_HEADER;
    let (marker, length_bytes) = match length {
        ..126 => (length as u8, 0),
        126..65_536 => (126, 2),
        _ => (127, 8),
    };
    let start = MAX_HEADER - 2 - length_bytes;
    buffer[2..MAX_HEADER].copy_from_slice(&(length as u64).to_be_bytes());
    buffer[start] = FIN | if compressed { COMPRESSED } else { 0 } | opcode as u8;
    buffer[start + 1] = marker;
    let mut frame = Bytes::from(buffer);
    bytes::Buf::advance(&mut frame, start);
    frame
}
