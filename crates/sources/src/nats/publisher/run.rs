//! The publisher's loop.
//!
//! It takes one block at a time, and reads no further until the log has it. While NATS is away, the node's files are
//! the queue.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hypergate_core::book::Books;
use hypergate_core::{ByStream, Follower, Height, Item, Output, Stream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::pending::{Offer, Pending, resume_height};
use super::progress::Progress;
use super::writer::Writer;
use crate::driver::Driver;
use crate::error::{Error, Result};
use crate::nats::log::{Broadcast, Log, Retention};
use crate::nats::message::{Head, SnapshotName};
use crate::nats::oracle::OracleSender;
use crate::nats::part;
use crate::nats::snapshots::BooksCopy;
use crate::node::NodeSource;
use crate::waker::Waker;

const RETRY: Duration = Duration::from_millis(100);
/// How often a publisher with nothing to add makes sure that the log is still there.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// How long the log must stand still before blocks that we lack count as lost to all publishers.
const GAP_PATIENCE: Duration = Duration::from_secs(3);
const GAP_POLL: Duration = Duration::from_millis(20);
/// How long another publisher gets to store a block of which our node's copy is faulty.
const FAULT_PATIENCE: Duration = Duration::from_millis(500);
/// After this long with no record, one goes out just to say how far the quiet streams have come.
const QUIET: Duration = Duration::from_millis(100);

pub struct Publisher<L> {
    /// It keeps the books, so that it notices a faulty block, and so that snapshots cost the node nothing.
    driver: Driver,
    /// Where each stream is read from. `None` until the first snapshot says, if the log is empty.
    starts: Option<ByStream<Height>>,
    /// The last block read.
    height: Height,
    /// The last block that our node lacks.
    gap_end: Height,
    log: L,
    retention: Retention,
    writer: Writer<L>,
    progress: Arc<Progress>,

    /// NATS was away for longer than its retention. The backlog is of no use, so it is read and not published.
    is_skipping: bool,
    pending: Pending,
    oracle: OracleSender,
    /// The log as it was last seen. A log that NATS has lost goes on from this, so that readers see what they lack.
    last_head: Head,
    /// No publisher had the block before this one, so the rest of that gap is not waited for again.
    crossed_to: Option<Height>,
    /// The gateways need a snapshot of this block or a later one.
    snapshot_due: Option<Height>,
    looked_at: Instant,
    upload: Option<JoinHandle<Result<SnapshotName>>>,
    uploaded_at: Option<Instant>,
}

impl<L: Log> Publisher<L> {
    /// Waits for NATS. It reads on from where the log ends, so that a restart leaves no gap, and starts from the log's
    /// snapshot, so that it does not load the node.
    pub async fn connect(
        connect: impl AsyncFn() -> Result<L>,
        retention: Retention,
        mut source: NodeSource,
        progress: Arc<Progress>,
    ) -> Self {
        let open = async || {
            let log = connect().await?;
            let mut writer = Writer::new(log.clone(), retention);
            writer.look().await?;
            Ok::<_, Error>((log, writer))
        };
        let (log, writer) = loop {
            match open().await {
                Ok(connected) => break connected,
                Err(error) => progress.wait_for(error.to_string()),
            }
            sleep(5 * RETRY).await;
        };
        let starts = writer.head().map(|head| ByStream::from_fn(|stream| resume_height(head, stream)));
        if let Some((head, starts)) = writer.head().zip(starts) {
            source.resume_after(starts);
            match log.download(head.snapshot).await {
                Ok(books) => source.offer(books, now()),
                Err(error) => tracing::warn!("{error}; starting from the node"),
            }
        }
        Self {
            driver: Driver::new(Box::new(source), Follower::without_updates(now())),
            starts,
            height: starts.map_or(0, |starts| starts[Stream::Diffs]),
            log,
            gap_end: 0,
            retention,
            writer,
            progress,

            is_skipping: false,
            pending: Pending::default(),
            oracle: OracleSender::default(),
            last_head: Head::default(),
            crossed_to: None,
            snapshot_due: None,
            looked_at: Instant::now(),
            upload: None,
            uploaded_at: None,
        }
    }

    /// It blocks between its awaits, so it needs a thread of its own.
    pub async fn run(mut self, waker: &Waker, stop: &CancellationToken) -> Result<()> {
        while !stop.is_cancelled() {
            if self.turn().await? {
                waker.wait(RETRY);
            }
        }
        Ok(())
    }

    /// Publishes one input from the node. Returns whether the node has nothing more for now.
    pub async fn turn(&mut self) -> Result<bool> {
        let turn = self.driver.turn(now());
        for output in turn.outputs {
            self.take(output).await?;
        }
        if turn.is_idle {
            self.rest().await;
        }
        Ok(turn.is_idle)
    }

    fn books(&self) -> &Books {
        self.driver.follower().books()
    }

    /// Whether our books are good for a snapshot.
    fn has_whole_books(&self) -> bool {
        let books = self.books();
        self.driver.follower().is_synced() && books.stale().is_empty() && books.stamp.height == self.height
    }

    async fn take(&mut self, output: Output) -> Result<()> {
        if let (None, Output::Loaded) = (self.starts, &output) {
            self.height = self.books().stamp.height;
            self.starts = Some(ByStream::from_fn(|_| self.height));
        }
        self.note_written();
        match output {
            Output::Block { block, is_faulty } => {
                let after = std::mem::replace(&mut self.height, block.stamp.height).max(self.gap_end);
                self.pending.pass_block(self.height);
                self.pending.is_proven = self.driver.follower().is_source_proven();
                if is_faulty {
                    self.leave_to_others().await;
                }
                self.publish(Offer { after, block: Some(&block), is_idle: false }).await;
            }
            // The other streams' events go out with their block. These statuses have none.
            Output::Events(Item::Batch(batch)) if batch.stream == Stream::Statuses => {
                self.height = batch.stamp.height;
                self.pending.push(batch);
                self.publish(Offer { after: self.height, block: None, is_idle: false }).await;
            }
            Output::Events(Item::Batch(batch)) if batch.stream == Stream::Oracle => {
                let payload = self.oracle.send(batch, now()).encode();
                self.announce(Broadcast::Oracle, payload).await;
            }
            Output::Events(Item::Gap(gap)) if gap.stream == Stream::Oracle => self.oracle.note_gap(gap),
            Output::Events(Item::Batch(batch)) => self.pending.push(batch),
            Output::Events(Item::Gap(gap)) => {
                self.pending.push_gap(gap, now());
                if Stream::BOOKS.contains(&gap.stream) {
                    (self.crossed_to, self.gap_end) = (None, self.gap_end.max(gap.last()));
                }
            }
            // If our books were wrong, the gateways' may be too.
            Output::Desync(_) => self.snapshot_due = Some(self.height + 1),
            Output::Lost(cause) => return Err(Error::Lost(cause)),
            // The publisher that we take over from may have owed them one.
            Output::Loaded => self.snapshot_due = self.snapshot_due.max(Some(self.height)),
            Output::Part(part) => self.announce(Broadcast::Parts, part::encode(&part)).await,
            Output::Update(_) | Output::Timed(..) => {}
        }
        Ok(())
    }

    /// What does not fit in one message is left out, as if it had been lost.
    async fn announce(&mut self, broadcast: Broadcast, payload: Option<Bytes>) {
        if let Some(payload) = payload.filter(|it| it.len() <= self.log.max_part_bytes() && !self.is_skipping) {
            self.log.announce(broadcast, payload).await;
        }
    }

    /// Called when the node has nothing more for now.
    async fn rest(&mut self) {
        self.is_skipping &= !self.has_whole_books();
        self.note_written();
        if self.starts.is_some() {
            self.publish(Offer { after: self.height, block: None, is_idle: self.writer.idle_for() > QUIET }).await;
        }
        let heartbeat = self.oracle.heartbeat(now()).and_then(|message| message.encode());
        self.announce(Broadcast::Oracle, heartbeat).await;
        if let Some(what) = &self.driver.follower().health().waiting {
            self.progress.wait_for(what.clone());
        }
    }

    fn note_written(&mut self) {
        let Some(starts) = self.starts else { return };
        for stream in Stream::EVENTS.into_iter().filter(|&stream| self.driver.source().has(stream)) {
            self.pending.note_written(stream, starts[stream], now());
        }
    }

    /// Another node may have the last block without the fault. If not, the gateways will need a snapshot after it.
    async fn leave_to_others(&mut self) {
        // A fault in every block must not slow the stream to a crawl.
        let is_first = self.snapshot_due.is_none_or(|due| due == self.height)
            && self.uploaded_at.is_none_or(|at| at.elapsed() > GAP_PATIENCE);
        self.snapshot_due = Some(self.height);
        let began = Instant::now();
        while is_first && began.elapsed() < FAULT_PATIENCE && self.look().await.is_ok() {
            if self.writer.head().is_some_and(|head| head.height >= self.height) {
                return;
            }
            sleep(GAP_POLL).await;
        }
    }

    /// Returns once the log has the offer and all else that is ready, from us or from another.
    async fn publish(&mut self, offer: Offer<'_>) {
        self.finish_upload().await;
        let began = Instant::now();
        while !self.is_skipping {
            let Err(error) = self.try_publish(&offer).await else {
                if self.driver.follower().has_books() && self.books().stale().is_empty() {
                    self.progress.reach(self.height);
                }
                return self.upload_if_due();
            };
            self.progress.wait_for(error.to_string());
            self.writer.forget();
            self.is_skipping = began.elapsed() > self.retention.age;
            if self.is_skipping {
                tracing::warn!("NATS has been away for longer than its retention; skipping to the node's last block");
            }
            sleep(RETRY).await;
        }
        self.pending.abandon(now());
    }

    async fn try_publish(&mut self, offer: &Offer<'_>) -> Result<()> {
        let mut is_fresh = offer.block.is_none() && self.looked_at.elapsed() > LOOK_INTERVAL;
        if is_fresh {
            self.look().await?;
        }
        loop {
            let has_log = self.writer.head().map(|head| self.last_head = head.clone()).is_some();
            let head = self.last_head.clone();
            self.pending.settle(&head, &[]);
            let Some(mut record) = self.pending.record(&head, offer, !has_log, now()) else { return Ok(()) };
            let leaves_gap = has_log && head.height < offer.after;
            let is_crossing = self.writer.is_leading() && self.crossed_to == Some(head.height);
            if !std::mem::take(&mut is_fresh) && (!self.writer.is_leading() || leaves_gap && !is_crossing) {
                self.look().await?;
                is_fresh = true;
                continue;
            }
            if leaves_gap && !is_crossing && self.writer.idle_for() < GAP_PATIENCE {
                sleep(GAP_POLL).await;
                continue;
            }
            if !has_log && !self.has_whole_books() {
                // A log begins with a snapshot. Another publisher may have one by the next block.
                self.pending.abandon(now());
                return Ok(());
            }
            if (leaves_gap || !has_log) && self.has_whole_books() {
                record.head.snapshot = self.log.upload(BooksCopy::of(self.books()), &self.retention).await?;
            }
            let Some(bytes) = self.writer.append(&record).await? else { continue };
            self.pending.settle(&record.head, record.continuity.as_ref().map_or(&[], |continuity| &continuity.gaps));
            self.looked_at = Instant::now();
            if leaves_gap {
                self.crossed_to = Some(record.head.height);
                self.snapshot_due = Some(offer.after);
            }
            if leaves_gap && !is_crossing {
                tracing::warn!("no publisher has block {}; the gateways will load a snapshot", head.height + 1);
            }
            self.progress.count_record(bytes, record.block.is_some(), leaves_gap && !is_crossing);
        }
    }

    async fn look(&mut self) -> Result<()> {
        self.looked_at = Instant::now();
        self.writer.look().await
    }

    fn upload_if_due(&mut self) {
        let Some(newest) = self.writer.head().map(|head| head.snapshot.max(self.pending.snapshot.unwrap_or_default()))
        else {
            return;
        };
        self.snapshot_due.take_if(|due| newest.height >= *due);
        let since_upload = self.uploaded_at.map_or(Duration::MAX, |at| at.elapsed());
        let is_wanted = self.snapshot_due.is_some() && since_upload >= RETRY * 10;

        // Its age goes by the blocks' time, which all publishers share, and which may jump either way. Our own clock
        // spaces the snapshots out while we catch up, and keeps them coming if the blocks' time stands still.
        let interval = self.retention.snapshot_interval;
        let age = Duration::from_millis(self.books().stamp.time.abs_diff(newest.time));
        let is_old = match self.writer.is_leading() {
            true => age >= interval || self.uploaded_at.is_some() && since_upload >= 2 * interval,
            false => age >= interval * 3 / 2,
        };
        if (is_wanted || is_old && since_upload >= interval / 2)
            && self.has_whole_books()
            && self.height > newest.height
        {
            self.start_upload();
        }
    }

    fn start_upload(&mut self) {
        if self.upload.is_none() {
            let (log, books, retention) = (self.log.clone(), BooksCopy::of(self.books()), self.retention);
            self.upload = Some(tokio::spawn(async move { log.upload(books, &retention).await }));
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

/// By the runtime's clock, which its sleeps go by too.
fn now() -> std::time::Instant {
    Instant::now().into_std()
}
