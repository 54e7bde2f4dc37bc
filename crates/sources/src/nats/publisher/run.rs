//! The publisher's loop.
//!
//! It takes one block at a time, and reads no further until the log has it. While NATS is away, the node's files are
//! the queue.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hypergate_core::book::Books;
use hypergate_core::{Block, Follower, Height, Output, Stream};
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::pending::Pending;
use super::progress::Progress;
use super::writer::Writer;
use crate::driver::Driver;
use crate::error::{Error, Result};
use crate::nats::link::{Access, Link};
use crate::nats::log::Retention;
use crate::nats::message::SnapshotName;
use crate::nats::snapshots::BooksCopy;
use crate::node::NodeSource;
use crate::waker::Waker;

const RETRY: Duration = Duration::from_millis(100);
/// How often a publisher with nothing to add makes sure that the log is still there.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// How long the log must stand still before blocks that we lack count as lost to all publishers.
const GAP_PATIENCE: Duration = Duration::from_secs(3);
const GAP_POLL: Duration = Duration::from_millis(20);
/// How long a publisher that has just joined leaves older fills and the like to the one that was there before.
const PIECE_PATIENCE: Duration = Duration::from_secs(1);

pub struct Publisher {
    /// It keeps the books, so that only blocks that fit go out, and so that snapshots cost the node nothing.
    driver: Driver,
    /// The last block applied, or the snapshot's height.
    height: Height,
    link: Link,
    retention: Retention,
    writer: Writer,
    progress: Arc<Progress>,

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
            Ok::<_, Error>((link, writer))
        };
        let (link, writer) = loop {
            match connect().await {
                Ok(connected) => break connected,
                Err(error) => progress.wait_for(error.to_string()),
            }
            sleep(5 * RETRY).await;
        };
        if let Some(head) = writer.head() {
            match link.download(head.snapshot).await {
                Ok(books) => source.start_from(books, Instant::now()),
                Err(error) => tracing::warn!("{error}; starting from the node"),
            }
        }
        Self {
            driver: Driver::new(Box::new(source), Follower::without_updates(Instant::now())),
            height: 0,
            link,
            retention,
            writer,
            progress,

            is_skipping: false,
            pending: Pending::default(),
            joined_at: None,
            looked_at: Instant::now(),
            upload: None,
            uploaded_at: None,
        }
    }

    /// It blocks between its awaits, so it needs a thread of its own.
    pub async fn run(mut self, waker: &Waker, stop: &CancellationToken) -> Result<()> {
        while !stop.is_cancelled() {
            let turn = self.driver.turn(Instant::now());
            for output in turn.outputs {
                self.take(output).await?;
            }
            if turn.is_idle {
                self.rest().await;
                waker.wait(RETRY);
            }
        }
        Ok(())
    }

    fn books(&self) -> &Books {
        self.driver.follower().books()
    }

    async fn take(&mut self, output: Output) -> Result<()> {
        match output {
            Output::Loaded => self.start_from_snapshot().await,
            Output::Applied(block) => {
                let after = std::mem::replace(&mut self.height, block.stamp.height);
                self.publish(after, Some(&block)).await;
                if self.is_snapshot_due() {
                    self.start_upload();
                }
            }
            Output::Events(batch) => {
                // The other streams' events go out with their block. These statuses have none, and may be many.
                let has_no_block = batch.stream == Stream::Statuses;
                self.pending.push(batch);
                if has_no_block {
                    self.publish(self.height, None).await;
                }
            }
            Output::Lost(cause) => return Err(Error::Lost(cause)),
            Output::Update(_) | Output::Desync(_) => {}
        }
        Ok(())
    }

    /// Called when the node has nothing more for now.
    async fn rest(&mut self) {
        if self.driver.follower().is_synced() {
            self.is_skipping = false;
            self.publish(self.height, None).await;
        } else if let Some(what) = &self.driver.follower().health().waiting {
            self.progress.wait_for(what.clone());
        }
    }

    async fn start_from_snapshot(&mut self) {
        self.height = self.books().stamp.height;
        if self.joined_at.is_none() {
            self.pending = Pending::new(self.height);
        }
        self.note_written();
        self.publish(self.height, None).await;
        // If our books were wrong, the gateways' may be too.
        if self.writer.head().is_some_and(|head| head.snapshot.height < self.height) {
            self.start_upload();
        }
    }

    fn note_written(&mut self) {
        for stream in Stream::OPTIONAL.into_iter().filter(|&stream| self.driver.source().has(stream)) {
            self.pending.note_written(stream);
        }
    }

    /// Returns once the log has the block and all else that is ready, from us or from another.
    async fn publish(&mut self, after: Height, block: Option<&Block>) {
        if !self.driver.follower().is_synced() {
            return;
        }
        self.finish_upload().await;
        let began = Instant::now();
        while !self.is_skipping {
            let Err(error) = self.try_publish(after, block).await else {
                self.joined_at.get_or_insert_with(Instant::now);
                return self.progress.reach(self.height);
            };
            self.progress.wait_for(error.to_string());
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
                record.head.snapshot = self.link.upload(BooksCopy::of(self.books()), &self.retention).await?;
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
        let age = self.writer.head().map(|head| self.books().stamp.time.saturating_sub(head.snapshot.time));
        self.writer.is_leading()
            && age.is_some_and(|age| Duration::from_millis(age) >= interval)
            && self.uploaded_at.is_none_or(|at| at.elapsed() >= interval / 2)
    }

    fn start_upload(&mut self) {
        if self.upload.is_none() {
            let (link, books, retention) = (self.link.clone(), BooksCopy::of(self.books()), self.retention);
            self.upload = Some(tokio::spawn(async move { link.upload(books, &retention).await }));
            self.uploaded_at = Some(Instant::now());
        }
    }

    async fn finish_upload(&mut self) {
        let Some(upload) = self.upload.take_if(|upload| upload.is_finished()) else { return };
        match upload.await.unwrap_or_else(|error| Err(error.into())) {
            Ok(name) => self.pending.snapshot = Some(name),
            Err(error) => tracing::warn!("{error}"),
        }
    }
}
