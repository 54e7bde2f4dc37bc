//! Gets snapshots on another thread, and spaces them out: each one slows the node.

use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use crate::book::Books;
use crate::source::snapshot::NodeSnapshots;
use crate::source::{Doorbell, Next};

const MAX_DELAY: Duration = Duration::from_secs(60);
/// A snapshot that lasted for this many first delays was a good one, and the next fault starts afresh.
const FORGIVENESS: u32 = 20;

pub struct Recovery {
    /// From `--snapshot`, for the start.
    first: Option<Books>,
    node: Option<NodeSnapshots>,
    doorbell: Doorbell,
    under_way: Option<Receiver<anyhow::Result<Books>>>,
    first_delay: Duration,
    delay: Duration,
    last_ended: Option<Instant>,
    last_failure: Option<String>,
}

impl Recovery {
    pub fn new(first: Option<Books>, node: Option<NodeSnapshots>, first_delay: Duration, doorbell: Doorbell) -> Self {
        let delay = Duration::ZERO;
        Self { first, node, doorbell, under_way: None, first_delay, delay, last_ended: None, last_failure: None }
    }

    /// Takes books from elsewhere for the start, unless it has some, or the node would give other kinds of orders.
    pub(super) fn offer(&mut self, books: Books) {
        let is_alike = self.node.as_ref().is_some_and(|node| node.with_untriggered == books.knows_untriggered);
        if is_alike && self.first.is_none() {
            (self.first, self.last_ended) = (Some(books), Some(Instant::now()));
        }
    }

    /// Called when the books that it gave last are given up.
    pub(super) fn begin(&mut self) {
        if self.last_ended.is_some_and(|ended| ended.elapsed() > self.first_delay * FORGIVENESS) {
            self.delay = Duration::ZERO;
        }
    }

    /// Whether the books that it gave last are those of `--snapshot`.
    pub(super) fn gave_file(&self) -> bool {
        self.last_ended.is_none()
    }

    /// The books, or what to tell the engine meanwhile.
    pub(super) fn poll(&mut self) -> Result<Books, Next> {
        if let Some(books) = self.first.take() {
            return Ok(books);
        }
        let Some(node) = &self.node else {
            return Err(Next::Lost("there is no recovery without --node-info".into()));
        };
        let outcome = match self.under_way.as_ref().map(Receiver::try_recv) {
            Some(Ok(outcome)) => outcome,
            Some(Err(TryRecvError::Disconnected)) => Err(anyhow::anyhow!("no thread could load the snapshot")),
            Some(Err(TryRecvError::Empty)) => return Err(self.waiting()),
            None => {
                if self.last_ended.is_none_or(|ended| ended.elapsed() >= self.delay) {
                    self.under_way = Some(request(node.clone(), self.doorbell.clone()));
                }
                return Err(self.waiting());
            }
        };
        (self.under_way, self.last_ended) = (None, Some(Instant::now()));
        self.delay = (self.delay * 2).max(self.first_delay).min(MAX_DELAY);
        self.last_failure = outcome.as_ref().err().map(|error| format!("{error:#}"));
        outcome.map_err(|error| {
            tracing::warn!("{error:#}; trying again in {:?}", self.delay);
            self.waiting()
        })
    }

    fn waiting(&self) -> Next {
        Next::Waiting(match &self.last_failure {
            Some(failure) => format!("waiting for a snapshot; the last try failed: {failure}"),
            None => "waiting for a snapshot".into(),
        })
    }
}

fn request(node: NodeSnapshots, doorbell: Doorbell) -> Receiver<anyhow::Result<Books>> {
    tracing::info!("asking the node for a snapshot");
    let (sender, receiver) = mpsc::sync_channel(1);
    // If there is no thread, the receiver reports the dropped sender.
    let _ = thread::Builder::new().name("snapshot".into()).spawn(move || {
        let _ = sender.send(node.take());
        doorbell.ring();
    });
    receiver
}
