//! What `doctor` asks of NATS. It changes nothing there.

use std::time::Duration;

use hypergate_core::book::Books;
use hypergate_core::{Height, Stream};

use super::link::Link;
use super::log::{self, Log};
use super::reader::Reader;
use crate::error::{Error, Result};

pub struct StreamFacts {
    /// Zero for no limit.
    pub max_age: Duration,
    pub replicas: usize,
    pub is_clustered: bool,
    /// Whether the server pushes new messages to gateways.
    pub is_live: bool,
    pub bytes: u64,
    /// `None` if it is empty.
    pub height: Option<Height>,
    pub unwritten: Vec<Stream>,
}

impl Link {
    pub fn server_version(&self) -> String {
        self.client.server_info().version
    }

    /// `None` if there is no stream.
    pub async fn survey_stream(&self) -> Result<Option<StreamFacts>> {
        let Some(info) = self.info().await? else { return Ok(None) };
        let head = self.last().await?.map(|(_, message)| message.header.head);
        let is_unwritten = |&stream: &Stream| head.as_ref().is_some_and(|head| !head.next.contains_key(&stream.into()));
        Ok(Some(StreamFacts {
            max_age: info.config.max_age,
            replicas: info.config.num_replicas,
            is_clustered: self.client.server_info().cluster.is_some(),
            is_live: info.config.republish.is_some_and(|republish| republish.destination == self.live_subject()),
            bytes: info.state.bytes,
            height: head.as_ref().map(|head| head.height),
            unwritten: Stream::EVENTS.into_iter().filter(is_unwritten).collect(),
        }))
    }

    /// Starts as a gateway would: loads the newest snapshot, and makes sure that the stream goes on from it.
    pub async fn survey_snapshot(&self) -> Result<Books> {
        let books = self.download(log::head(self).await?.snapshot).await?;
        let height = books.stamp.height;
        let first = Reader::open(self, height).await?.next().await?;
        if first.is_none_or(|first| first.after > height) {
            return Err(Error::Nats(format!("the blocks after snapshot {height} have expired")));
        }
        Ok(books)
    }
}
