//! Appends records to a log that others append to as well.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::error::Result;
use crate::nats::log::{Log, Retention};
use crate::nats::message::Head;
use crate::nats::record::Record;

/// How long another publisher may take between two messages of one record, before it is taken for dead.
const PART_PATIENCE: Duration = Duration::from_millis(250);
const PART_POLL: Duration = Duration::from_millis(5);

pub struct Writer<L> {
    log: L,
    retention: Retention,
    /// The last message's number and head, as last seen.
    end: Option<(u64, Head)>,
    /// Whether we wrote that message. Then it is most likely still the last, and we append without a look.
    is_ours: bool,
    has_stream: bool,
    /// When the log was last seen to gain height, or to come back.
    grew_at: Instant,
}

impl<L: Log> Writer<L> {
    pub fn new(log: L, retention: Retention) -> Self {
        Self { log, retention, end: None, is_ours: false, has_stream: false, grew_at: Instant::now() }
    }

    /// The log has come at least this far.
    pub fn head(&self) -> Option<&Head> {
        self.end.as_ref().map(|(_, head)| head)
    }

    pub fn is_leading(&self) -> bool {
        self.is_ours
    }

    pub fn idle_for(&self) -> Duration {
        self.grew_at.elapsed()
    }

    /// After an error, nothing is known. Even the stream may be gone.
    pub fn forget(&mut self) {
        *self = Self::new(self.log.clone(), self.retention);
    }

    /// Finds the log's end, and waits out a record that is under way.
    pub async fn look(&mut self) -> Result<()> {
        if !self.has_stream {
            self.log.create(&self.retention).await?;
            self.has_stream = true;
        }
        let mut unfinished = (0, Instant::now());
        let end = loop {
            let Some((sequence, message)) = self.log.last().await? else { break None };
            if sequence != unfinished.0 {
                unfinished = (sequence, Instant::now());
            }
            if !message.header.more || unfinished.1.elapsed() > PART_PATIENCE {
                break Some((sequence, message.header.head));
            }
            sleep(PART_POLL).await;
        };
        self.is_ours &= end == self.end;
        self.move_to(end);
        Ok(())
    }

    /// Gives the bytes written, or `None` if another publisher was first.
    pub async fn append(&mut self, record: &Record) -> Result<Option<usize>> {
        let (mut last, before) = self.end.clone().unwrap_or_default();
        let payloads = record.encode(&before, self.log.max_part_bytes())?;
        let bytes = payloads.iter().map(|payload| payload.len()).sum();
        self.is_ours = false;
        for payload in payloads {
            let Some(sequence) = self.log.append(last, payload).await? else { return Ok(None) };
            last = sequence;
        }
        self.is_ours = true;
        self.move_to(Some((last, record.head.clone())));
        Ok(Some(bytes))
    }

    fn move_to(&mut self, end: Option<(u64, Head)>) {
        if end.as_ref().map(|(_, head)| head.height) != self.head().map(|head| head.height) {
            self.grew_at = Instant::now();
        }
        self.end = end;
    }
}
