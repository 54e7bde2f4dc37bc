//! Steps through JSON that is far too large to hold.

use std::fmt::Display;
use std::io::Read;

use serde::de::DeserializeOwned;

use crate::error::Error;

type Result<T> = std::result::Result<T, Error>;

/// The largest value that can be read in one piece.
const LOOKAHEAD: usize = 256 << 10;
const READ_SIZE: u64 = 1 << 20;

pub struct Window<R> {
    reader: R,
    buffer: Vec<u8>,
    at: usize,
    /// How many bytes came before the buffer.
    passed: usize,
    ended: bool,
}

impl<R: Read> Window<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, buffer: Vec::new(), at: 0, passed: 0, ended: false }
    }

    /// An error at the current position.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::BadSnapshot { position: self.passed + self.at, cause: cause.to_string() }
    }

    /// What comes next, after any white space.
    pub fn peek(&mut self) -> Result<&[u8]> {
        loop {
            self.at = self.buffer.len() - self.buffer[self.at..].trim_ascii_start().len();
            if self.ended || self.buffer.len() - self.at >= LOOKAHEAD {
                return Ok(&self.buffer[self.at..]);
            }
            self.passed += self.buffer.drain(..std::mem::take(&mut self.at)).len();
            let read = self.reader.by_ref().take(READ_SIZE).read_to_end(&mut self.buffer);
            self.ended = read.map_err(|error| self.error(error))? == 0;
        }
    }

    pub fn advance(&mut self, length: usize) {
        self.at += length;
    }

    pub fn accept(&mut self, token: &str) -> Result<bool> {
        let found = self.peek()?.starts_with(token.as_bytes());
        self.advance(if found { token.len() } else { 0 });
        Ok(found)
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.accept(token)? { Ok(()) } else { self.unexpected(&format!("`{token}`")) }
    }

    pub fn value<T: DeserializeOwned>(&mut self, what: &str) -> Result<T> {
        let mut values = serde_json::Deserializer::from_slice(self.peek()?).into_iter();
        let Some(Ok(value)) = values.next() else { return self.unexpected(what) };
        let length = values.byte_offset();
        self.advance(length);
        Ok(value)
    }

    /// Calls `read_item` at each item between `open` and `close`.
    pub fn list(&mut self, [open, close]: [&str; 2], mut read_item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.expect(open)?;
        if self.accept(close)? {
            return Ok(());
        }
        loop {
            read_item(self)?;
            if !self.accept(",")? {
                return self.expect(close);
            }
        }
    }

    pub fn unexpected<T>(&mut self, expected: &str) -> Result<T> {
        let cause = match self.peek()? {
            [] => format!("it ends where {expected} should follow"),
            rest => format!("expected {expected}, found {:?}", String::from_utf8_lossy(&rest[..rest.len().min(80)])),
        };
        Err(self.error(cause))
    }
}
