//! Reads the log to its end, and then as it grows.

use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use hypergate_core::Height;
use tokio::time::{Instant, timeout_at};

use crate::error::{Error, Result};
use crate::nats::log::Log;
use crate::nats::reader::Reader;
use crate::nats::record::Record;

/// After this long with no news, the stream is asked: a live message can get lost.
const QUIET: Duration = Duration::from_millis(500);

pub struct Tail<L> {
    log: L,
    connections: u64,
    reader: Reader<L>,
    live: BoxStream<'static, (u64, Bytes)>,
    /// Whether the last look found the log's end near.
    is_near_end: bool,
    /// Set once that end is reached.
    next_look: Option<Instant>,
}

impl<L: Log> Tail<L> {
    pub async fn open(log: &L, height: Height) -> Result<Self> {
        let (connections, live) = (log.connections(), log.subscribe().await?);
        let reader = Reader::open(log, height).await?;
        Ok(Self { log: log.clone(), connections, reader, live, is_near_end: false, next_look: None })
    }

    /// `None` on reaching the end, and now and then while nothing comes.
    pub async fn next(&mut self) -> Result<Option<Record>> {
        loop {
            // A server that crashed may have lost messages, and given their numbers to others.
            if self.log.connections() != self.connections {
                return Err(Error::Nats("reconnected to NATS".into()));
            }
            if let Some(record) = self.reader.next().await? {
                return Ok(Some(record));
            }
            match self.next_look {
                None if self.is_near_end => {
                    self.next_look = Some(Instant::now() + QUIET);
                    return Ok(None);
                }
                Some(deadline) if let Ok(message) = timeout_at(deadline, self.live.next()).await => {
                    let (sequence, payload) = message.ok_or_else(|| Error::nats("the connection to NATS is closed"))?;
                    if self.reader.hear(sequence, payload)? {
                        self.next_look = Some(Instant::now() + QUIET);
                    }
                }
                _ => (self.is_near_end, self.next_look) = (self.reader.look_ahead().await?, None),
            }
        }
    }
}
