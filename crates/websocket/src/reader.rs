//! Turns a client's bytes into messages. It does no I/O.

use bytes::{Buf, BytesMut};

use crate::close::Close;
use crate::deflate::inflate;
use crate::frame::{COMPRESSED, Encoding, FIN, Opcode};

const READ_SIZE: usize = 2_048;
const MAX_CONTROL_PAYLOAD: u64 = 125;

#[derive(Debug, PartialEq, Eq)]
pub enum Message {
    Text(String),
    Binary(Vec<u8>),
    Ping(Vec<u8>),
    Pong,
    Close,
}

pub struct Reader {
    encoding: Encoding,
    max_message: usize,
    input: BytesMut,
    has_grown: bool,
    unfinished: Option<Unfinished>,
}

struct Unfinished {
    is_text: bool,
    compressed: bool,
    payload: Vec<u8>,
}

struct Header {
    is_final: bool,
    compressed: bool,
    opcode: Opcode,
    mask: [u8; 4],
    length: usize,
    payload_length: u64,
}

impl Reader {
    /// `max_message` holds before and after inflating.
    pub fn new(encoding: Encoding, max_message: usize) -> Self {
        Self { encoding, max_message, input: BytesMut::new(), has_grown: false, unfinished: None }
    }

    /// Where to append what the socket gives.
    pub fn input(&mut self) -> &mut BytesMut {
        if self.input.capacity() - self.input.len() < READ_SIZE / 4 {
            self.input.reserve(READ_SIZE.max(self.input.len()));
        }
        &mut self.input
    }

    /// `None` until more input comes. An error ends the connection.
    pub fn next_message(&mut self) -> Result<Option<Message>, Close> {
        while let Some(header) = Header::parse(&self.input)? {
            self.check(&header)?;
            let end = header.length + header.payload_length as usize;
            let Some(masked) = self.input.get(header.length..end) else { break };
            let mut payload = masked.to_vec();
            payload.iter_mut().enumerate().for_each(|(index, byte)| *byte ^= header.mask[index % 4]);
            self.input.advance(end);
            self.has_grown |= end > READ_SIZE;
            if let Some(message) = self.take(&header, payload)? {
                return Ok(Some(message));
            }
        }
        if std::mem::take(&mut self.has_grown) {
            // An idle connection must not keep the buffer of its largest request.
            self.input = BytesMut::from(&self.input[..]);
        }
        Ok(None)
    }

    /// The bytes that are not part of a whole message yet.
    pub fn pending_bytes(&self) -> usize {
        self.input.len() + self.unfinished_bytes()
    }

    fn unfinished_bytes(&self) -> usize {
        self.unfinished.as_ref().map_or(0, |message| message.payload.len())
    }

    /// Judges a frame by its header, so that one too large is refused before it arrives.
    fn check(&self, header: &Header) -> Result<(), Close> {
        let allowed = match header.opcode {
            Opcode::Text | Opcode::Binary => {
                self.unfinished.is_none() && (!header.compressed || self.encoding == Encoding::Deflate)
            }
            Opcode::Continuation => self.unfinished.is_some() && !header.compressed,
            Opcode::Close | Opcode::Ping | Opcode::Pong => {
                let allowed = header.is_final && !header.compressed && header.payload_length <= MAX_CONTROL_PAYLOAD;
                return if allowed { Ok(()) } else { Err(Close::PROTOCOL_ERROR) };
            }
        };
        let room = self.max_message - self.unfinished_bytes();
        match allowed {
            false => Err(Close::PROTOCOL_ERROR),
            true if header.payload_length > room as u64 => Err(Close::TOO_BIG),
            true => Ok(()),
        }
    }

    fn take(&mut self, header: &Header, payload: Vec<u8>) -> Result<Option<Message>, Close> {
        let message = match header.opcode {
            Opcode::Ping => return Ok(Some(Message::Ping(payload))),
            Opcode::Pong => return Ok(Some(Message::Pong)),
            Opcode::Close => return check_close(&payload).map(|()| Some(Message::Close)),
            Opcode::Text | Opcode::Binary => {
                Unfinished { is_text: header.opcode == Opcode::Text, compressed: header.compressed, payload }
            }
            Opcode::Continuation => {
                let mut message = self.unfinished.take().ok_or(Close::PROTOCOL_ERROR)?;
                message.payload.extend_from_slice(&payload);
                message
            }
        };
        if !header.is_final {
            self.unfinished = Some(message);
            return Ok(None);
        }
        let payload = if message.compressed { inflate(message.payload, self.max_message)? } else { message.payload };
        if !message.is_text {
            return Ok(Some(Message::Binary(payload)));
        }
        String::from_utf8(payload).map(|text| Some(Message::Text(text))).map_err(|_| Close::INVALID_TEXT)
    }
}

impl Header {
    fn parse(input: &[u8]) -> Result<Option<Self>, Close> {
        let [first, second, rest @ ..] = input else { return Ok(None) };
        // The low bits include the two reserved ones that no extension of ours uses.
        let opcode = match first & !(FIN | COMPRESSED) {
            0 => Opcode::Continuation,
            1 => Opcode::Text,
            2 => Opcode::Binary,
            8 => Opcode::Close,
            9 => Opcode::Ping,
            10 => Opcode::Pong,
            _ => return Err(Close::PROTOCOL_ERROR),
        };
        let length_bytes = match second {
            ..0x80 => return Err(Close::PROTOCOL_ERROR),
            0xfe => 2,
            0xff => 8,
            _ => 0,
        };
        let Some((extended, rest)) = rest.split_at_checked(length_bytes) else { return Ok(None) };
        let Some(&mask) = rest.first_chunk() else { return Ok(None) };
        let payload_length = match extended {
            [] => u64::from(second & 0x7f),
            _ => extended.iter().fold(0, |length, &byte| length << 8 | u64::from(byte)),
        };
        let (is_final, compressed) = (first & FIN != 0, first & COMPRESSED != 0);
        Ok(Some(Self { is_final, compressed, opcode, mask, length: 6 + length_bytes, payload_length }))
    }
}

fn check_close(payload: &[u8]) -> Result<(), Close> {
    let Some((code, reason)) = payload.split_first_chunk() else {
        return if payload.is_empty() { Ok(()) } else { Err(Close::PROTOCOL_ERROR) };
    };
    if !matches!(u16::from_be_bytes(*code), 1000..=1003 | 1007..=1014 | 3000..=4999) {
        return Err(Close::PROTOCOL_ERROR);
    }
    str::from_utf8(reason).map(drop).map_err(|_| Close::INVALID_TEXT)
}
