//! Reads the log's records in order.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;
use futures_util::future::try_join_all;
use hypergate_core::Height;

use super::log::{self, Log};
use super::message::Message;
use super::record::{Record, RecordAssembler};
use crate::error::{Error, Result};

/// Messages asked for at once, so that a distant server's round trip does not set the pace.
const WINDOW: usize = 16;

pub struct Reader<L> {
    log: L,
    /// Messages that are known to be stored, and have not been fetched.
    unread: Range<u64>,
    fetched: VecDeque<Message>,
    assembler: RecordAssembler,
}

impl<L: Log> Reader<L> {
    /// From the first record that reaches `height`.
    pub async fn open(log: &L, height: Height) -> Result<Self> {
        let unread = log::seek(log, height).await?;
        Ok(Self { log: log.clone(), unread, fetched: VecDeque::new(), assembler: RecordAssembler::default() })
    }

    /// `None` at the end, as far as it is known. A message that has expired is left out: the heights show the gap.
    pub async fn next(&mut self) -> Result<Option<Record>> {
        while let Some(message) = self.next_message().await? {
            if let Some(record) = self.assembler.push(message) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// For a caller who makes the records on another thread.
    pub async fn next_message(&mut self) -> Result<Option<Message>> {
        while self.fetched.is_empty() && !self.unread.is_empty() {
            let window = self.unread.by_ref().take(WINDOW).map(|sequence| self.log.get(sequence));
            self.fetched.extend(try_join_all(window).await?.into_iter().flatten());
        }
        Ok(self.fetched.pop_front())
    }

    /// Asks where the log ends now. Gives whether that is near.
    pub async fn look_ahead(&mut self) -> Result<bool> {
        let extent = self.log.extent().await?;
        if extent.end < self.unread.start {
            return Err(Error::Nats("the stream in NATS has lost its last messages".into()));
        }
        self.unread = self.unread.start.max(extent.start)..extent.end;
        Ok(self.unread.end.saturating_sub(self.unread.start) <= WINDOW as u64)
    }

    /// Takes a message that the server sent unasked. Gives whether it was news.
    pub fn hear(&mut self, sequence: u64, payload: Bytes) -> Result<bool> {
        if sequence < self.unread.start {
            return Ok(false);
        }
        self.unread.end = self.unread.end.max(sequence.saturating_add(1));
        if sequence == self.unread.start {
            self.fetched.push_back(Message::parse(payload)?);
            self.unread.next();
        }
        Ok(true)
    }
}
