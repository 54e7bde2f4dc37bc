//! Follows a node, and adds to the log whatever the log lacks.
//!
//! It takes one block at a time, and reads no further until the log has it. While NATS is away, the node's files are
//! the queue.

mod pending;
mod progress;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

pub(super) use self::pending::Pending;
pub use self::progress::Progress;
use self::writer::Writer;
use super::link::{Access, Link};
use super::log::Retention;
use super::message::SnapshotName;
use super::snapshots::BooksCopy;
use crate::book::Books;
use crate::domain::{Block, Height, Stream};
use crate::events::{self, Diff, Status};
use crate::source::node::NodeSource;
use crate::source::{Doorbell, Next, Source};

const RETRY: Duration = Duration::from_millis(100);
/// How often a publisher with nothing to add makes sure that the log is still there.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// How long the log must stand still before blocks that we lack count as lost to all publishers.
const GAP_PATIENCE: Duration = Duration::from_secs(3);
const GAP_POLL: Duration = Duration::from_millis(20);
/// How long a publisher that has just joined leaves older fills and the like to the one that was there before.
const PIECE_PATIENCE: Duration = Duration::from_secs(1);

pub struct Publisher {
    source: NodeSource,
    link: Link,
    retention: Retention,
    writer: Writer,
    progress: Arc<Progress>,
    /// Kept so that only blocks that fit go out, and so that snapshots cost the node nothing.
    books: Books,
    is_whole: bool,
    /// NATS was away for longer than its retention. The backlog is of no use, so it is read and not published.
    is_skipping: bool,
    pending: Pending,
    /// When the log first reached the node's height.
    joined_at: Option<Instant>,
    looked_at: Instant,
    upload: Option<JoinHandle<Result<SnapshotName>>>,
    uploaded_at: Option<Instant>,
}

impl Publisher {
    /// Waits for NATS. It starts from the log's snapshot, so that a restart leaves no gap and does not load the node.
    pub async fn connect(
        access: &Access,
        retention: Retention,
        mut source: NodeSource,
        progress: Arc<Progress>,
    ) -> Self {
        let connect = async || {
            let link = access.connect().await?;
            let mut writer = Writer::new(link.clone(), retention);
            writer.look().await?;
            anyhow::Ok((link, writer))
        };
        let (link, writer) = loop {
            match connect().await {
                Ok(connected) => break connected,
                Err(error) => progress.wait_for(format!("{error:#}")),
            }
            sleep(5 * RETRY).await;
        };
        if let Some(head) = writer.head() {
            match link.download(head.snapshot).await {
                Ok(books) => source.start_from(books),
                Err(error) => tracing::warn!("{error:#}; starting from the node"),
            }
        }
        Self {
            source,
            link,
            retention,
            writer,
            progress,
            books: Books::default(),
            is_whole: false,
            is_skipping: false,
            pending: Pending::default(),
            joined_at: None,
            looked_at: Instant::now(),
            upload: None,
            uploaded_at: None,
        }
    }

    /// It blocks between its awaits, so it needs a thread of its own.
    pub async fn run(mut self, doorbell: &Doorbell, stop: &CancellationToken) -> Result<()> {
        while !stop.is_cancelled() {
            match self.source.poll() {
                Next::Reset(books) => self.reset(*books).await,
                Next::Block(block) => self.take_block(&block).await,
                Next::Passed(batch) => {
                    self.pending.push(batch);
                    self.publish(self.books.stamp.height, None).await;
                }
                Next::Doubt(cause) => self.doubt(&cause),
                Next::Lost(cause) => bail!("the books are lost: {cause}"),
                Next::Busy => {}
                Next::Waiting(what) if !self.is_whole => {
                    self.progress.wait_for(what);
                    doorbell.wait(RETRY);
                }
                Next::Waiting(_) | Next::Drained { .. } => {
                    self.is_skipping = false;
                    self.publish(self.books.stamp.height, None).await;
                    doorbell.wait(RETRY);
                }
            }
        }
        Ok(())
    }

    async fn reset(&mut self, books: Books) {
        let height = books.stamp.height;
        tracing::info!(height, "loaded a snapshot");
        if self.joined_at.is_none() {
            self.pending = Pending::new(height);
        }
        (self.books, self.is_whole) = (books, true);
        self.note_written();
        self.publish(height, None).await;
        // If our books were wrong, the gateways' may be too.
        if self.writer.head().is_some_and(|head| head.snapshot.height < height) {
            self.start_upload();
        }
    }

    async fn take_block(&mut self, block: &Block) {
        let after = self.books.stamp.height;
        if let Err(fault) = apply(&mut self.books, block) {
            self.source.distrust();
            return self.doubt(&format!("in block {}, {fault}", block.stamp.height));
        }
        self.publish(after, Some(block)).await;
        if self.is_snapshot_due() {
            self.start_upload();
        }
    }

    fn doubt(&mut self, cause: &str) {
        tracing::warn!("the books are in doubt: {cause}");
        self.is_whole = false;
    }

    fn note_written(&mut self) {
        for stream in Stream::OPTIONAL.into_iter().filter(|&stream| self.source.has(stream)) {
            self.pending.note_written(stream);
        }
    }

    /// Returns once the log has the block and all else that is ready, from us or from another.
    async fn publish(&mut self, after: Height, block: Option<&Block>) {
        if !self.is_whole {
            return;
        }
        while let Some(batch) = self.source.poll_optional() {
            self.pending.push(batch);
        }
        self.finish_upload().await;
        let began = Instant::now();
        while !self.is_skipping {
            let Err(error) = self.try_publish(after, block).await else {
                self.joined_at.get_or_insert_with(Instant::now);
                return self.progress.reach(self.books.stamp.height);
            };
            self.progress.wait_for(format!("{error:#}"));
            self.writer.forget();
            self.is_skipping = began.elapsed() > self.retention.age;
            if self.is_skipping {
                tracing::warn!("NATS has been away for longer than its retention; skipping to the node's last block");
            }
            sleep(RETRY).await;
        }
        self.pending.drop_pieces();
    }

    async fn try_publish(&mut self, after: Height, block: Option<&Block>) -> Result<()> {
        let is_patient = self.joined_at.is_none_or(|joined| joined.elapsed() < PIECE_PATIENCE);
        let mut is_fresh = block.is_none() && self.looked_at.elapsed() > LOOK_INTERVAL;
        if is_fresh {
            self.note_written();
            self.look().await?;
        }
        loop {
            let head = self.writer.head().cloned().unwrap_or_default();
            self.pending.settle(&head);
            let Some(mut record) = self.pending.record(&head, after, block, is_patient) else { return Ok(()) };
            if !std::mem::take(&mut is_fresh) && (!self.writer.is_leading() || head.height < after) {
                self.look().await?;
                is_fresh = true;
                continue;
            }
            let leaves_gap = self.writer.head().is_some() && head.height < after;
            if leaves_gap && self.writer.idle_for() < GAP_PATIENCE {
                sleep(GAP_POLL).await;
                continue;
            }
            if leaves_gap || self.writer.head().is_none() {
                record.head.snapshot = self.link.upload(BooksCopy::of(&self.books), &self.retention).await?;
            }
            let Some(bytes) = self.writer.append(&record).await? else { continue };
            self.looked_at = Instant::now();
            if leaves_gap {
                tracing::warn!("no publisher has blocks {} to {after}; gateways load a snapshot", head.height + 1);
            }
            self.progress.count_record(bytes, record.block.is_some(), leaves_gap);
        }
    }

    async fn look(&mut self) -> Result<()> {
        self.looked_at = Instant::now();
        self.writer.look().await
    }

    /// By the blocks' time, which all publishers share. The clock only spaces them out while we catch up.
    fn is_snapshot_due(&self) -> bool {
        let interval = self.retention.snapshot_interval;
        let age = self.writer.head().map(|head| self.books.stamp.time.saturating_sub(head.snapshot.time));
        self.writer.is_leading()
            && age.is_some_and(|age| Duration::from_millis(age) >= interval)
            && self.uploaded_at.is_none_or(|at| at.elapsed() >= interval / 2)
    }

    fn start_upload(&mut self) {
        if self.upload.is_none() {
            let (link, books, retention) = (self.link.clone(), BooksCopy::of(&self.books), self.retention);
            self.upload = Some(tokio::spawn(async move { link.upload(books, &retention).await }));
            self.uploaded_at = Some(Instant::now());
        }
    }

    async fn finish_upload(&mut self) {
        let Some(upload) = self.upload.take_if(|upload| upload.is_finished()) else { return };
        match upload.await.unwrap_or_else(|error| Err(error.into())) {
            Ok(name) => self.pending.snapshot = Some(name),
            Err(error) => tracing::warn!("{error:#}"),
        }
    }
}

fn apply(books: &mut Books, block: &Block) -> Result<()> {
    let (mut respelled_diffs, mut respelled_statuses) = Default::default();
    let mut diffs: Vec<Diff> = events::parse(&block.diffs, &mut respelled_diffs)?;
    let statuses: Vec<Status> = events::parse(&block.statuses, &mut respelled_statuses)?;
    if diffs.iter().any(Diff::is_new_without_side) {
        Diff::take_sides(&mut diffs, &statuses);
    }
    let applied = books.apply(block.stamp, &diffs)?;
    books.describe(&applied, &statuses)?;
    Ok(())
}
