//! The stream, as a log of numbered messages.

use std::ops::Range;
use std::time::Duration;

use async_nats::Subscriber;
use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Config, Info, RawMessageError, RawMessageErrorKind, Republish, Stream};
use bytes::Bytes;
use hypergate_core::Height;

use super::link::{Link, failed};
use super::message::{Head, Message};
use crate::error::{Error, Result};

/// Half of the server's usual limit. A larger message would hold up others on its way.
const MAX_PART_BYTES: usize = 512 << 10;
const MAX_HEADER_BYTES: usize = 1 << 10;

/// What a publisher asks for when it creates the stream and the bucket.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub age: Duration,
    /// For each of the two.
    pub bytes: i64,
    pub replicas: usize,
    pub snapshot_interval: Duration,
}

impl Link {
    fn subject(&self) -> String {
        format!("{}.log", self.name)
    }

    /// The server repeats each message here once it is stored. So a gateway needs no consumer, which a server's death
    /// could take with it.
    pub(super) fn live_subject(&self) -> String {
        format!("{}.live", self.name)
    }

    async fn stream(&self) -> Result<Stream<()>> {
        self.ensure_connected()?;
        self.jetstream.get_stream_no_info(&self.name).await.map_err(failed("find the stream"))
    }

    /// One that exists is left as it is.
    pub(super) async fn create_log(&self, retention: &Retention) -> Result<()> {
        self.ensure_connected()?;
        let config = Config {
            name: self.name.clone(),
            subjects: vec![self.subject()],
            republish: Some(Republish {
                source: self.subject(),
                destination: self.live_subject(),
                headers_only: false,
            }),
            allow_direct: true,
            max_age: retention.age,
            max_bytes: retention.bytes,
            num_replicas: retention.replicas,
            ..Config::default()
        };
        self.jetstream.get_or_create_stream(config).await.map(drop).map_err(failed("create the stream"))
    }

    pub(super) async fn subscribe(&self) -> Result<Subscriber> {
        self.client.subscribe(self.live_subject()).await.map_err(failed("subscribe"))
    }

    /// `None` if there is no stream.
    pub(super) async fn info(&self) -> Result<Option<Info>> {
        self.ensure_connected()?;
        let reply = self.jetstream.request(format!("STREAM.INFO.{}", self.name), &()).await;
        match reply.map_err(failed("reach JetStream"))? {
            Response::Ok(info) => Ok(Some(info)),
            Response::Err { error } if error.error_code() == ErrorCode::STREAM_NOT_FOUND => Ok(None),
            Response::Err { error } => Err(failed("find the stream")(error)),
        }
    }

    /// The numbers of the messages that it holds.
    pub(super) async fn extent(&self) -> Result<Range<u64>> {
        let missing = || format!("NATS has no stream `{}` yet; `hypergate publish` creates it", self.name);
        let state = self.info().await?.ok_or_else(|| Error::Nats(missing()))?.state;
        Ok(state.first_sequence.max(1)..state.last_sequence.saturating_add(1))
    }

    pub(super) async fn head(&self) -> Result<Head> {
        self.extent().await?;
        let empty = || Error::nats("the stream in NATS is empty; is `hypergate publish` running?");
        let (_, last) = self.last().await?.ok_or_else(empty)?;
        Ok(last.header.head)
    }

    pub(super) async fn last(&self) -> Result<Option<(u64, Message)>> {
        parse(self.stream().await?.get_last_raw_message_by_subject(&self.subject()).await)
    }

    pub(super) async fn get(&self, sequence: u64) -> Result<Option<Message>> {
        let stream = self.stream().await?;
        // Any replica answers the first, but only the leader knows that a message is not there.
        let found = match stream.direct_get(sequence).await {
            Ok(found) => Ok(found),
            Err(_) => stream.get_raw_message(sequence).await,
        };
        Ok(parse(found)?.map(|(_, message)| message))
    }

    /// The messages from the first record that reaches `height`.
    pub(super) async fn seek(&self, height: Height) -> Result<Range<u64>> {
        let extent = self.extent().await?;
        let (mut low, mut high, mut start) = (extent.start, extent.end, None);
        while low < high {
            let middle = low + (high - low) / 2;
            match self.get(middle).await?.map(|message| message.header) {
                Some(header) if header.head.height >= height => {
                    (high, start) = (middle, Some(middle.saturating_sub(header.part)));
                }
                // The log may end within the record that is wanted.
                Some(header) if header.more && middle + 1 == extent.end => {
                    (low, start) = (middle + 1, Some(middle.saturating_sub(header.part)));
                }
                _ => low = middle + 1,
            }
        }
        Ok(start.unwrap_or(extent.end)..extent.end)
    }

    pub(super) fn max_part_bytes(&self) -> usize {
        self.client.max_payload().saturating_sub(MAX_HEADER_BYTES).clamp(1, MAX_PART_BYTES)
    }

    /// Gives the new message's number, or `None` if the last one is not `last`. That of an empty log is 0.
    pub(super) async fn append(&self, last: u64, payload: Bytes) -> Result<Option<u64>> {
        self.ensure_connected()?;
        let message = PublishMessage::build().payload(payload).expected_last_subject_sequence(last);
        match async { self.jetstream.send_publish(self.subject(), message).await?.await }.await {
            Ok(stored) => Ok(Some(stored.sequence)),
            Err(error) if error.kind() == PublishErrorKind::WrongLastSequence => Ok(None),
            Err(error) => Err(failed("append to the stream")(error)),
        }
    }
}

fn parse(found: Result<StreamMessage, RawMessageError>) -> Result<Option<(u64, Message)>> {
    match found {
        Ok(found) => Ok(Some((found.sequence, Message::parse(found.payload)?))),
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(failed("read the stream")(error)),
    }
}
