//! What publishers and gateways need of NATS: a log of numbered messages, and a place for snapshots.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use hypergate_core::Height;
use hypergate_core::book::Books;
use tokio::runtime::Handle;

use super::message::{Head, Message, SnapshotName};
use super::snapshots::BooksCopy;
use crate::error::{Error, Result};

/// What a publisher asks for when it creates the stream and the bucket.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub age: Duration,
    /// For each of the two.
    pub bytes: i64,
    pub replicas: usize,
    pub snapshot_interval: Duration,
}

/// What goes beside the log, each on a subject of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Broadcast {
    Parts,
    Oracle,
}

/// [`Link`](super::Link) is the real one. The simulation has one in memory.
pub trait Log: Clone + Send + Sync + 'static {
    /// One that exists is left as it is.
    fn create(&self, retention: &Retention) -> impl Future<Output = Result<()>> + Send;

    /// The messages that are stored from now on, with their numbers. Any of them can get lost on the way.
    fn subscribe(&self) -> impl Future<Output = Result<BoxStream<'static, (u64, Bytes)>>> + Send;

    /// Sends a message to whoever [listens](Self::listen) now. It is not stored, and can get lost.
    fn announce(&self, broadcast: Broadcast, payload: Bytes) -> impl Future<Output = ()> + Send;

    fn listen(&self, broadcast: Broadcast) -> impl Future<Output = Result<BoxStream<'static, Bytes>>> + Send;

    /// The numbers of the messages that it holds.
    fn extent(&self) -> impl Future<Output = Result<Range<u64>>> + Send;

    fn last(&self) -> impl Future<Output = Result<Option<(u64, Message)>>> + Send;

    fn get(&self, sequence: u64) -> impl Future<Output = Result<Option<Message>>> + Send;

    fn max_part_bytes(&self) -> usize;

    /// Gives the new message's number, or `None` if the last one is not `last`. That of an empty log is 0.
    fn append(&self, last: u64, payload: Bytes) -> impl Future<Output = Result<Option<u64>>> + Send;

    fn upload(&self, books: BooksCopy, retention: &Retention) -> impl Future<Output = Result<SnapshotName>> + Send;

    fn download(&self, name: SnapshotName) -> impl Future<Output = Result<Books>> + Send;

    /// Grows with each reconnection.
    fn connections(&self) -> u64;

    /// Waits for a read, on a thread that may block. On the runtime's own thread, a shutdown cancels the work instead
    /// of breaking its timer.
    fn block_on<T: Send + 'static>(runtime: &Handle, read: impl Future<Output = T> + Send + 'static) -> Result<T> {
        Ok(runtime.block_on(runtime.spawn(read))?)
    }
}

pub(super) async fn head(log: &impl Log) -> Result<Head> {
    log.extent().await?;
    let empty = || Error::nats("the stream in NATS is empty; is `hypergate publish` running?");
    let (_, last) = log.last().await?.ok_or_else(empty)?;
    Ok(last.header.head)
}

/// The messages from the first record that reaches `height`.
pub(super) async fn seek(log: &impl Log, height: Height) -> Result<Range<u64>> {
    let extent = log.extent().await?;
    let (mut low, mut high, mut start) = (extent.start, extent.end, None);
    while low < high {
        let middle = low + (high - low) / 2;
        match log.get(middle).await?.map(|message| message.header) {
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
