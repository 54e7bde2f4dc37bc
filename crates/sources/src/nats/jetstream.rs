//! The [`Log`] in a JetStream stream.

use std::error::Error as _;
use std::future::ready;
use std::ops::Range;
use std::sync::atomic::Ordering;

use async_nats::header::NATS_SEQUENCE;
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Config, Info, RawMessageError, RawMessageErrorKind, Republish, Stream};
use async_nats::jetstream::{self, ErrorCode};
use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use hypergate_core::book::Books;

use super::link::{Link, failed};
use super::log::{Broadcast, Log, Retention};
use super::message::{Message, SnapshotName};
use super::snapshots::BooksCopy;
use crate::error::{Error, Result};

/// Half of the server's usual limit. A larger message would hold up others on its way.
const MAX_PART_BYTES: usize = 512 << 10;
const MAX_HEADER_BYTES: usize = 1 << 10;

impl Link {
    fn broadcast_subject(&self, broadcast: Broadcast) -> String {
        match broadcast {
            Broadcast::Parts => format!("{}.early", self.name),
            Broadcast::Oracle => format!("{}.oracle", self.name),
        }
    }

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
}

impl Log for Link {
    async fn create(&self, retention: &Retention) -> Result<()> {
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

    async fn subscribe(&self) -> Result<BoxStream<'static, (u64, Bytes)>> {
        let numbered = |message: async_nats::Message| {
            let sequence = message.headers?.get(NATS_SEQUENCE)?.as_str().parse().ok()?;
            Some((sequence, message.payload))
        };
        let messages = self.client.subscribe(self.live_subject()).await.map_err(failed("subscribe"))?;
        Ok(messages.filter_map(move |message| ready(numbered(message))).boxed())
    }

    async fn announce(&self, broadcast: Broadcast, payload: Bytes) {
        if self.ensure_connected().is_ok() {
            let _ = self.client.publish(self.broadcast_subject(broadcast), payload).await;
        }
    }

    async fn listen(&self, broadcast: Broadcast) -> Result<BoxStream<'static, Bytes>> {
        let messages = self.client.subscribe(self.broadcast_subject(broadcast)).await.map_err(failed("subscribe"))?;
        Ok(messages.map(|message| message.payload).boxed())
    }

    async fn extent(&self) -> Result<Range<u64>> {
        let missing = || format!("NATS has no stream `{}` yet; `hypergate publish` creates it", self.name);
        let state = self.info().await?.ok_or_else(|| Error::Nats(missing()))?.state;
        Ok(state.first_sequence.max(1)..state.last_sequence.saturating_add(1))
    }

    async fn last(&self) -> Result<Option<(u64, Message)>> {
        parse(self.stream().await?.get_last_raw_message_by_subject(&self.subject()).await)
    }

    async fn get(&self, sequence: u64) -> Result<Option<Message>> {
        let stream = self.stream().await?;
        // Any replica answers the first, but only the leader knows that a message is not there.
        let found = match stream.direct_get(sequence).await {
            Ok(found) => Ok(found),
            Err(_) => stream.get_raw_message(sequence).await,
        };
        Ok(parse(found)?.map(|(_, message)| message))
    }

    fn max_part_bytes(&self) -> usize {
        self.client.max_payload().saturating_sub(MAX_HEADER_BYTES).clamp(1, MAX_PART_BYTES)
    }

    async fn append(&self, last: u64, payload: Bytes) -> Result<Option<u64>> {
        self.ensure_connected()?;
        let message = PublishMessage::build().payload(payload).expected_last_subject_sequence(last);
        match async { self.jetstream.send_publish(self.subject(), message).await?.await }.await {
            Ok(stored) => Ok(Some(stored.sequence)),
            Err(error) if is_lost_race(&error) => Ok(None),
            Err(error) => Err(failed("append to the stream")(error)),
        }
    }

    async fn upload(&self, books: BooksCopy, retention: &Retention) -> Result<SnapshotName> {
        self.put_snapshot(books, retention).await
    }

    async fn download(&self, name: SnapshotName) -> Result<Books> {
        self.get_snapshot(name).await
    }

    fn connections(&self) -> u64 {
        self.client.statistics().connects.load(Ordering::Relaxed)
    }
}

/// From 2.11 on, a cluster has a second error for it, for when the other publisher's message is not yet replicated.
fn is_lost_race(error: &PublishError) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<jetstream::Error>());
    error.kind() == PublishErrorKind::WrongLastSequence
        || cause.is_some_and(|cause| cause.error_code() == ErrorCode::STREAM_WRONG_LAST_SEQUENCE_CONSTANT)
}

fn parse(found: Result<StreamMessage, RawMessageError>) -> Result<Option<(u64, Message)>> {
    match found {
        Ok(found) => Ok(Some((found.sequence, Message::parse(found.payload)?))),
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(failed("read the stream")(error)),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_message_that_is_still_being_replicated_also_wins_the_race() {
        let refusal = |code: u64| {
            let cause: jetstream::Error = serde_json::from_value(json!({"code": 400, "err_code": code})).unwrap();
            PublishError::with_source(PublishErrorKind::Other, cause)
        };
        assert_eq!([10164, 10077].map(|code| is_lost_race(&refusal(code))), [true, false]);
    }
}
