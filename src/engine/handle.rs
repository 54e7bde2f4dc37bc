//! The engine, as the rest of the process sees it.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::commands::{Command, Join, Query, Refusal};
use super::health::Health;
use super::watchlist::{UserWatch, Watchlist};
use crate::channels::{Answer, Resume};
use crate::domain::{Address, Archive, Height, Replay, Stamp, Stream};
use crate::fanout::{Frame, in_background};
use crate::protocol::{Dialect, Subscription};
use crate::source::Doorbell;

/// Each may take a copy of a book.
const MAX_QUERIES: usize = 4;
/// Above mainnet's pace. It turns the window into a number of blocks that a client may be ahead of us.
const BLOCKS_PER_SECOND: u64 = 20;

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

    /// Checks that every block since `after` is within the window and still to be had. Finding a hole later, in
    /// mid-replay, would cost the client its connection.
    pub async fn can_resume(&self, stream: Stream, after: Height, window: Duration) -> Option<Resume> {
        let (now, archive) = (self.health().stamp, self.archive.clone());
        let possible = match after.checked_sub(now.height) {
            Some(lead) => lead <= window.as_secs().saturating_mul(BLOCKS_PER_SECOND),
            None => {
                let oldest = now.time.saturating_sub(window.as_millis().try_into().unwrap_or(u64::MAX));
                in_background(move || {
                    let mut blocks = archive.blocks(after, now.height).map(|block| Ok(block?.stamp));
                    let is_recent = blocks
                        .next()
                        .is_some_and(|first: Result<Stamp, String>| first.is_ok_and(|first| first.time >= oldest));
                    let rest: Replay<Stamp> = match stream {
                        Stream::Fills => Box::new(archive.fills(after, now.height).map(|batch| Ok(batch?.stamp))),
                        _ => Box::new(blocks),
                    };
                    is_recent && { rest }.all(|stamp| stamp.is_ok())
                })
                .await
            }
        };
        possible.then_some(Resume { after })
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
