//! Joins a snapshot to the log. Whatever goes wrong, it finds its place in the log again by height.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use hypergate_core::book::Books;
use hypergate_core::{Batch, Height, Stream};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::shared::Shared;
use super::tail::Tail;
use crate::error::{Error, Result};
use crate::nats::link::{Access, Link};
use crate::nats::message::{Kind, Mark, Marks};
use crate::nats::record::Record;
use crate::waker::Waker;

const RETRY: Duration = Duration::from_millis(200);
const CATCHING_UP: &str = "catching up with NATS";

pub enum Item {
    Snapshot(Box<Books>),
    /// What one record added, in the order in which the follower is to take it.
    Batches(Vec<Batch>),
    Gap(String),
    /// The streams that the nodes write have changed.
    Written(Marks),
    Waiting(Option<String>),
}

pub struct Consumer {
    shared: Arc<Shared>,
    items: mpsc::Sender<Item>,
    waker: Waker,
    /// The height of the last snapshot given.
    snapshot: Option<Height>,
    /// The last block given, or that snapshot.
    height: Height,
    /// Where to read from. It is below `height` while the events of blocks that a snapshot passed over are due.
    place: Height,
    given: Marks,
    written: Marks,
    /// A gap after this height has been seen once. It counts only if a fresh search finds it too.
    suspect: Option<Height>,
    waiting: Option<String>,
}

impl Consumer {
    pub fn new(shared: Arc<Shared>, items: mpsc::Sender<Item>, waker: Waker) -> Self {
        let (given, written, waiting) = (Marks::new(), Marks::new(), Some(String::new()));
        Self { shared, items, waker, snapshot: None, height: 0, place: 0, given, written, suspect: None, waiting }
    }

    pub async fn run(mut self, access: Access) {
        loop {
            if let Err(error) = self.follow(&access).await {
                let cause = error.to_string();
                if self.waiting.as_ref() != Some(&cause) {
                    tracing::warn!("{cause}");
                }
                self.wait_for(Some(&cause)).await;
                sleep(RETRY).await;
            }
        }
    }

    /// Returns when it must start over.
    async fn follow(&mut self, access: &Access) -> Result<()> {
        let link = match self.shared.link.get() {
            Some(link) => link.clone(),
            None => {
                let link = access.connect().await?;
                self.shared.link.get_or_init(|| link).clone()
            }
        };
        if self.needs_snapshot() {
            self.load_snapshot(&link).await?;
        }
        let mut tail = Tail::open(&link, self.place).await?;
        while !self.needs_snapshot() {
            match tail.next().await? {
                Some(record) if record.after > self.height => {
                    self.meet_gap(record.after).await;
                    break;
                }
                Some(record) => self.take(record).await,
                None => self.wait_for(None).await,
            }
        }
        Ok(())
    }

    fn needs_snapshot(&self) -> bool {
        self.snapshot.is_none_or(|height| height < self.shared.least_snapshot.load(Ordering::Relaxed))
    }

    async fn load_snapshot(&mut self, link: &Link) -> Result<()> {
        let head = link.head().await?;
        let (name, least) = (head.snapshot, self.shared.least_snapshot.load(Ordering::Relaxed));
        if name.height < least {
            return Err(Error::Nats(format!("waiting for a publisher's snapshot of block {least} or later")));
        }
        let books = link.download(name).await?;
        if self.snapshot.is_none() {
            self.place = name.height;
            self.given = Stream::ALL.into_iter().map(|stream| (stream.into(), Mark::after(name.height))).collect();
        }
        (self.snapshot, self.height, self.place) = (Some(name.height), name.height, self.place.min(name.height));
        self.wait_for(Some(CATCHING_UP)).await;
        self.note_written(&head.next).await;
        self.send(Item::Snapshot(Box::new(books))).await;
        Ok(())
    }

    async fn meet_gap(&mut self, through: Height) {
        if self.suspect.replace(self.height) == Some(self.height) {
            self.shared.least_snapshot.fetch_max(through, Ordering::Relaxed);
            self.wait_for(Some("loading a snapshot from NATS")).await;
            self.send(Item::Gap(format!("blocks {} to {through} are not in NATS", self.height + 1))).await;
        }
    }

    async fn take(&mut self, Record { head, block, pieces, .. }: Record) {
        self.note_written(&head.next).await;
        self.place = self.place.max(head.height.min(self.height));
        let new = pieces.into_iter().filter_map(|piece| piece.pass(&mut self.given)).map(|piece| piece.batch);
        let (mut batches, optional): (Vec<_>, Vec<_>) = new.partition(|batch| batch.stream == Stream::Statuses);

        let mut last = None;
        if let Some([diffs, statuses]) = block.map(|block| block.into_batches()) {
            let height = diffs.stamp.height;
            let is_new_block = height > self.height;
            if is_new_block {
                self.height = height;
                self.place = height;
                batches.push(diffs);
            }
            let has_new_statuses = self.pass_statuses(height);
            last = (is_new_block || has_new_statuses).then_some(statuses);
        }
        batches.extend(optional.into_iter().chain(last));
        self.send(Item::Batches(batches)).await;
    }

    /// Gives whether the block's statuses are new.
    fn pass_statuses(&mut self, height: Height) -> bool {
        let mark = self.given.entry(Kind::Statuses).or_default();
        let is_new = *mark <= Mark(height, 0);
        *mark = Mark::after(height).max(*mark);
        is_new
    }

    async fn note_written(&mut self, written: &Marks) {
        if !written.keys().eq(self.written.keys()) {
            self.written = written.clone();
            self.send(Item::Written(written.clone())).await;
        }
    }

    async fn wait_for(&mut self, what: Option<&str>) {
        if self.waiting.as_deref() != what {
            self.waiting = what.map(String::from);
            self.send(Item::Waiting(self.waiting.clone())).await;
        }
    }

    async fn send(&self, item: Item) {
        // If the source is gone, this thread is about to be stopped.
        let _ = self.items.send(item).await;
        self.waker.wake();
    }
}
