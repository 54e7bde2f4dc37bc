//! Reads the log to its end, and then as it grows.

use std::time::Duration;

use async_nats::Subscriber;
use async_nats::header::NATS_SEQUENCE;
use futures_util::StreamExt;
use hypergate_core::Height;
use tokio::time::{Instant, timeout_at};

use crate::error::{Error, Result};
use crate::nats::link::Link;
use crate::nats::reader::Reader;
use crate::nats::record::Record;

/// After this long with no news, the stream is asked: a live message can get lost.
const QUIET: Duration = Duration::from_millis(500);

pub struct Tail {
    link: Link,
    connections: u64,
    reader: Reader,
    live: Subscriber,
    /// Whether the last look found the log's end near.
    is_near_end: bool,
    /// Set once that end is reached.
    next_look: Option<Instant>,
}

impl Tail {
    pub async fn open(link: &Link, height: Height) -> Result<Self> {
        let (connections, live) = (link.connections(), link.subscribe().await?);
        let reader = Reader::open(link, height).await?;
        Ok(Self { link: link.clone(), connections, reader, live, is_near_end: false, next_look: None })
    }

    /// `None` on reaching the end, and now and then while nothing comes.
    pub async fn next(&mut self) -> Result<Option<Record>> {
        loop {
            // A server that crashed may have lost messages, and given their numbers to others.
            if self.link.connections() != self.connections {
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
                    self.hear(message.ok_or_else(|| Error::nats("the connection to NATS is closed"))?)?;
                }
                _ => (self.is_near_end, self.next_look) = (self.reader.look_ahead().await?, None),
            }
        }
    }

    fn hear(&mut self, message: async_nats::Message) -> Result<()> {
        let sequence = message.headers.as_ref().and_then(|headers| headers.get(NATS_SEQUENCE)?.as_str().parse().ok());
        if let Some(sequence) = sequence
            && self.reader.hear(sequence, message.payload)?
        {
            self.next_look = Some(Instant::now() + QUIET);
        }
        Ok(())
    }
}
