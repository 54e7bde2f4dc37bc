//! The engine, as the rest of the process sees it.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::commands::{Command, Join, Query, Refusal};
use super::health::Health;
use super::resume;
use super::watchlist::{UserWatch, Watchlist};
use crate::channels::{Answer, Resume};
use crate::domain::{Address, Archive, Height, Stream};
use crate::fanout::{Frame, in_background};
use crate::protocol::{Dialect, Subscription};
use crate::source::Doorbell;

/// Each may take a copy of a book.
const MAX_QUERIES: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub enum QueryError {
    Invalid,
    /// The books are not loaded, or in doubt.
    NotReady,
}

#[derive(Clone)]
pub struct EngineHandle {
    /// Bounded by its senders: a connection awaits each command, and queries hold a place.
    commands: mpsc::Sender<Command>,
    doorbell: Doorbell,
    health: Arc<Mutex<Health>>,
    archive: Arc<dyn Archive>,
    queries: Arc<Semaphore>,
    pub(super) watchlist: Watchlist,
}

impl EngineHandle {
    pub(super) fn new(
        commands: mpsc::Sender<Command>,
        doorbell: Doorbell,
        health: Arc<Mutex<Health>>,
        archive: Arc<dyn Archive>,
    ) -> Self {
        Self {
            commands,
            doorbell,
            health,
            archive,
            queries: Arc::new(Semaphore::new(MAX_QUERIES)),
            watchlist: Watchlist::default(),
        }
    }

    pub fn health(&self) -> Health {
        self.health.lock().clone()
    }

    /// Tells of blocks with an order, a fill or a payment of the user's.
    pub fn watch_user(&self, user: Address) -> UserWatch {
        self.watchlist.watch(user)
    }

    /// Waits out a recovery. Gives how long the engine worked on it.
    pub async fn join(&self, join: Join) -> Result<Duration, Refusal> {
        let (reply, outcome) = oneshot::channel();
        self.send(Command::Join(Box::new(join), reply));
        outcome.await.unwrap_or(Err(Refusal::Gone))
    }

    /// No message of the subscription follows the acknowledgement.
    pub async fn leave(&self, connection: u64, id: u64, acknowledgement: Frame) {
        let (done, outcome) = oneshot::channel();
        self.send(Command::Leave { connection, id, acknowledgement, done });
        let _ = outcome.await;
    }

    /// `connection` is its outbox's id.
    pub fn disconnect(&self, connection: u64) {
        self.send(Command::Disconnect { connection });
    }

    /// The JSON for an `/info` request of a type that [`Channels::answers`](crate::channels::Channels::answers).
    pub async fn query(&self, request: Subscription, dialect: Dialect) -> Result<Vec<u8>, QueryError> {
        let place = self.queries.clone().acquire_owned().await.map_err(|_| QueryError::NotReady)?;
        let (reply, outcome) = oneshot::channel();
        self.send(Command::Query(Box::new(Query { request, dialect, reply, place })));
        match outcome.await.map_err(|_| QueryError::NotReady)?? {
            (Answer::Ready(json), _) => Ok(json),
            (Answer::Slow(encode), place) => Ok(in_background(move || (encode(), place).0).await),
        }
    }

    pub async fn can_resume(&self, stream: Stream, after: Height, window: Duration) -> Option<Resume> {
        resume::is_possible(&*self.archive, &self.health(), stream, after, window).await.then_some(Resume { after })
    }

    pub fn stop(&self) {
        self.send(Command::Stop);
    }

    fn send(&self, command: Command) {
        // A stopped engine drops the command, and with it the sender of the reply.
        let _ = self.commands.send(command);
        self.doorbell.ring();
    }
}
