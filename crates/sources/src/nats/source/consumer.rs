//! Follows the log, and joins snapshots to it. Whatever goes wrong, it finds its place in the log again by height.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::StreamExt;
use hypergate_core::book::Books;
use hypergate_core::{Height, Input, Item, Part, Stream};
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::shared::Shared;
use super::tail::Tail;
use crate::catch_up::CatchUp;
use crate::error::{Error, Result};
use crate::nats::log::{self, Broadcast, Log};
use crate::nats::message::{Marks, SnapshotName};
use crate::nats::oracle::OracleMessage;
use crate::nats::part;
use crate::nats::reader::Reader;
use crate::nats::record::Record;
use crate::nats::unpacker::Unpacker;
use crate::waker::Waker;

const RETRY: Duration = Duration::from_millis(200);
const CATCHING_UP: &str = "catching up with NATS";

pub enum News {
    Inputs(Vec<Input>),
    /// The streams that the nodes write have changed.
    Written(Marks),
    Waiting(Option<String>),
}

/// Where the messages go that come beside the log.
#[derive(Clone)]
pub struct Broadcasts {
    pub parts: mpsc::Sender<Box<Part>>,
    pub oracle: mpsc::Sender<OracleMessage>,
}

pub struct Consumer<L> {
    shared: Arc<Shared<L>>,
    news: mpsc::Sender<News>,
    broadcasts: Broadcasts,
    waker: Waker,
    /// `None` until the first snapshot.
    unpacker: Option<Unpacker>,
    /// The newest snapshot that the log has named.
    newest_snapshot: SnapshotName,
    /// The last one that was given.
    used_snapshot: Height,
    download: Option<AbortOnDropHandle<Result<Books>>>,
    written: Marks,
    /// Records after this height were found missing once. That counts only if a fresh search finds it too.
    suspect: Option<Height>,
    waiting: Option<String>,
}

impl<L: Log> Consumer<L> {
    pub(super) fn new(shared: Arc<Shared<L>>, news: mpsc::Sender<News>, broadcasts: Broadcasts, waker: Waker) -> Self {
        Self {
            shared,
            news,
            broadcasts,
            waker,
            unpacker: None,
            newest_snapshot: SnapshotName::default(),
            used_snapshot: 0,
            download: None,
            written: Marks::new(),
            suspect: None,
            waiting: Some(String::new()),
        }
    }

    /// Returns when the source is dropped.
    pub async fn run(self, connect: impl AsyncFn() -> Result<L>) {
        let news = self.news.clone();
        let (shared, waker, Broadcasts { parts, oracle }) =
            (self.shared.clone(), self.waker.clone(), self.broadcasts.clone());
        let take_part = |payload| {
            if part::decode(payload).is_some_and(|part| parts.try_send(part).is_ok()) {
                waker.wake();
            }
        };
        // An empty batch can wait for the book thread's next turn.
        let take_prices = |payload| {
            let Some(message) = OracleMessage::decode(payload) else { return };
            let has_events = message.has_events();
            if oracle.try_send(message).is_ok() && has_events {
                waker.wake();
            }
        };
        tokio::select! {
            biased;
            () = news.closed() => {}
            () = self.keep_following(connect) => {}
            () = listen(&shared, Broadcast::Parts, take_part) => {}
            () = listen(&shared, Broadcast::Oracle, take_prices) => {}
        }
    }

    async fn keep_following(mut self, connect: impl AsyncFn() -> Result<L>) {
        loop {
            if let Err(error) = self.follow(&connect).await {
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
    async fn follow(&mut self, connect: impl AsyncFn() -> Result<L>) -> Result<()> {
        let log = match self.shared.log.get() {
            Some(log) => log.clone(),
            None => {
                let log = connect().await?;
                let _ = self.shared.log.set(log.clone());
                log
            }
        };
        if self.unpacker.is_none() {
            self.start(&log).await?;
        }
        let mut tail = Tail::open(&log, self.height()).await?;
        loop {
            match tail.next().await? {
                Some(record) if self.is_suspect(&record) => return Ok(()),
                Some(record) => self.take(record).await,
                None => self.wait_for(None).await,
            }
            self.recover(&log).await?;
        }
    }

    fn height(&self) -> Height {
        self.unpacker.as_ref().map_or(0, Unpacker::height)
    }

    async fn start(&mut self, log: &L) -> Result<()> {
        let head = log::head(log).await?;
        let books = log.download(head.snapshot).await?;
        self.unpacker = Some(Unpacker::new(head.snapshot.height));
        self.used_snapshot = head.snapshot.height;
        self.wait_for(Some(CATCHING_UP)).await;
        self.note_written(&head.next).await;
        self.send(News::Inputs(vec![Input::Snapshot(Box::new(books))])).await;
        Ok(())
    }

    fn is_suspect(&mut self, record: &Record) -> bool {
        let (height, unpacker) = (self.height(), self.unpacker.as_ref());
        unpacker.is_some_and(|unpacker| unpacker.has_missed_records(record))
            && self.suspect.replace(height) != Some(height)
    }

    async fn take(&mut self, record: Record) {
        self.note_written(&record.head.next).await;
        self.newest_snapshot = record.head.snapshot;
        let Some(unpacker) = &mut self.unpacker else { return };
        let inputs = inputs(unpacker, record);
        for input in &inputs {
            if let Input::Gap(gap) = input
                && Stream::BOOKS.contains(&gap.stream)
            {
                self.shared.least_snapshot.fetch_max(gap.last().min(unpacker.height()), Ordering::Relaxed);
            }
        }
        self.send(News::Inputs(inputs)).await;
    }

    /// Fetches a snapshot if the books need one. The blocks go on while it is downloaded.
    async fn recover(&mut self, log: &L) -> Result<()> {
        let least = self.shared.least_snapshot.load(Ordering::Relaxed);
        if let Some(download) = self.download.take_if(|download| download.is_finished()) {
            let books = download.await??;
            let height = books.stamp.height;
            if height >= least {
                let books = self.catch_up(log, books).await;
                self.used_snapshot = if matches!(books, Err(Error::Nats(_))) { self.used_snapshot } else { height };
                let books = books?;
                self.shared.least_snapshot.store(0, Ordering::Relaxed);
                self.send(News::Inputs(vec![Input::Snapshot(books)])).await;
            }
            return Ok(());
        }
        let name = self.newest_snapshot;
        let is_of_use = least > 0 && name.height >= least && name.height > self.used_snapshot;
        if is_of_use && self.waiting.is_none() && self.download.is_none() {
            let log = log.clone();
            self.download = Some(AbortOnDropHandle::new(tokio::spawn(async move { log.download(name).await })));
        }
        Ok(())
    }

    async fn catch_up(&self, log: &L, books: Books) -> Result<Box<Books>> {
        let mut unpacker = Unpacker::new(books.stamp.height);
        let mut reader = Reader::open(log, books.stamp.height).await?;
        let mut catch_up = CatchUp::new(books, Instant::now());
        while unpacker.height() < self.height() {
            let record =
                reader.next().await?.ok_or_else(|| Error::nats("the stream in NATS has lost its last messages"))?;
            inputs(&mut unpacker, record).into_iter().try_for_each(|input| catch_up.take(input, Instant::now()))?;
        }
        catch_up.finish().ok_or_else(|| Error::NoSnapshot("the snapshot in NATS does not lead to the present".into()))
    }

    async fn note_written(&mut self, written: &Marks) {
        if !written.keys().eq(self.written.keys()) {
            self.written = written.clone();
            self.send(News::Written(written.clone())).await;
        }
    }

    async fn wait_for(&mut self, what: Option<&str>) {
        if self.waiting.as_deref() != what {
            self.waiting = what.map(String::from);
            self.send(News::Waiting(self.waiting.clone())).await;
        }
    }

    async fn send(&self, news: News) {
        // If the source is gone, this thread is about to be stopped.
        let _ = self.news.send(news).await;
        self.waker.wake();
    }
}

/// Never returns. A message for which the book thread has no room is dropped.
async fn listen<L: Log>(shared: &Shared<L>, broadcast: Broadcast, take: impl Fn(Bytes)) {
    let log = shared.log.wait().await;
    loop {
        if let Ok(mut payloads) = log.listen(broadcast).await {
            while let Some(payload) = payloads.next().await {
                take(payload);
            }
        }
        sleep(RETRY).await;
    }
}

fn inputs(unpacker: &mut Unpacker, record: Record) -> Vec<Input> {
    let is_proven = record.continuity.as_ref().is_some_and(|continuity| continuity.proven);
    let proven = record.block.as_ref().map(|_| Input::Proven(is_proven));
    proven.into_iter().chain(unpacker.unpack(record).into_iter().map(Item::into)).collect()
}
