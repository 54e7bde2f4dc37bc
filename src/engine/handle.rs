//! The book thread, as the rest of the process sees it.

use std::sync::{Arc, OnceLock, mpsc};

use hypergate_channels::catalogue::AnswerFn;
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_channels::{Answer, Store};
use hypergate_core::{Coin, Decimal, Health, Stamp};
use hypergate_sources::Waker;
use tokio::sync::{oneshot, watch};

use super::requests::{Command, Error, QueryRequest, Request, ViewRequest};
use crate::fairness::Share;
use crate::metrics::Histogram;

/// How much is known of the time before the gateway started.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rebuilt {
    Nothing,
    /// As much as is worth a subscriber's wait.
    Enough,
    All,
}

#[derive(Clone)]
pub struct EngineHandle {
    /// Bounded by its senders: a connection awaits each view, and a key's queries hold a place each.
    pub(super) commands: mpsc::Sender<Command>,
    pub(super) waker: Waker,
    /// Receivers are woken only when the phase changes.
    pub(super) health: watch::Receiver<Health>,
    /// The first snapshot's block.
    pub(super) began: Arc<OnceLock<Stamp>>,
    pub(super) rebuilt: watch::Sender<Rebuilt>,
    pub store: Arc<Store>,
    pub file_to_socket: Histogram,
}

impl EngineHandle {
    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }

    pub async fn wait_until(&self, wanted: Rebuilt) {
        let _ = self.rebuilt.subscribe().wait_for(|&rebuilt| rebuilt >= wanted).await;
    }

    pub fn is_rebuilt(&self) -> bool {
        *self.rebuilt.borrow() == Rebuilt::All
    }

    /// Nothing more will be known of the time before the start.
    pub fn end_rebuild(&self) {
        self.rebuilt.send_replace(Rebuilt::All);
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.health.has_changed().is_err()
    }

    pub fn request_view(&self, share: &Arc<Share>, request: ViewRequest) {
        self.send(Command::Serve(share.clone(), Box::new(Request::View(request))));
    }

    /// Answers an `/info` request from the books. It does not wait out a recovery.
    pub async fn query(
        &self,
        share: &Arc<Share>,
        answer: AnswerFn,
        request: Subscription,
        dialect: Dialect,
    ) -> Result<Answer, Error> {
        share.book_turn().await;
        let (reply, outcome) = oneshot::channel();
        let query = QueryRequest { answer, request, dialect, reply };
        self.send(Command::Serve(share.clone(), Box::new(Request::Query(query))));
        outcome.await.unwrap_or(Err(Error::Gone))
    }

    /// Gives these coins an empty book unless they have one, before any later request is served.
    pub fn list(&self, coins: Vec<Coin>) {
        self.send(Command::List(coins));
    }

    /// Gives a dex's coins that have no mid and no trade these prices, before any later request is served.
    pub fn set_fallback_mids(&self, dex: String, prices: Vec<(Coin, Decimal)>) {
        self.send(Command::FallbackMids(dex, prices));
    }

    pub fn stop(&self) {
        self.send(Command::Stop);
    }

    pub(super) fn send(&self, command: Command) {
        // The thread stops only after every connection has been closed.
        let _ = self.commands.send(command);
        self.waker.wake();
    }
}
