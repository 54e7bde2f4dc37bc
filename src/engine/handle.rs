//! The book thread, as the rest of the process sees it.

use std::sync::{Arc, mpsc};

use hypergate_channels::Answer;
use hypergate_channels::catalogue::AnswerFn;
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_core::{Health, History, Phase};
use hypergate_sources::Waker;
use tokio::sync::{oneshot, watch};

use super::requests::{Command, Error, QueryRequest, Request, ViewRequest};
use crate::fairness::Share;
use crate::metrics::Histogram;

#[derive(Clone)]
pub struct EngineHandle {
    /// Bounded by its senders: a connection awaits each view, and a key's queries hold a place each.
    pub(super) commands: mpsc::Sender<Command>,
    pub(super) waker: Waker,
    /// Receivers are woken only when the phase changes.
    pub(super) health: watch::Receiver<Health>,
    pub history: Arc<dyn History>,
    pub file_to_socket: Histogram,
}

impl EngineHandle {
    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }

    /// Waits until the books are live, and the key may ask for another view.
    pub async fn turn(&self, share: &Share) -> Result<(), Error> {
        share.book_turn().await;
        let mut health = self.health.clone();
        let settled = health.wait_for(|health| matches!(health.phase, Phase::Live | Phase::Lost(_))).await;
        if settled.is_ok_and(|health| health.phase == Phase::Live) { Ok(()) } else { Err(Error::Gone) }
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

    pub fn stop(&self) {
        self.send(Command::Stop);
    }

    fn send(&self, command: Command) {
        // The thread stops only after every connection has been closed.
        let _ = self.commands.send(command);
        self.waker.wake();
    }
}
