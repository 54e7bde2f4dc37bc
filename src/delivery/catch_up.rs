//! Feeds a connection's resuming subscriptions, as fast as it reads, until each can join the live ones.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use hypergate_channels::{Resume, Resumed, Sink, Start, Store, Subscriber, Topic};
use hypergate_websocket::Close;
use tokio::sync::Notify;

use super::outbox::Outbox;
use super::queue::{Entry, gap_frame};
use super::scheduler::pause;
use super::tenant::{Attempt, Tenant};

/// About this much is replayed at a time, and only when no more than this waits for the socket.
const STEP_BYTES: usize = 256 << 10;
/// For when all of them wait for blocks that have yet to come.
const RETRY: Duration = Duration::from_millis(50);

pub struct CatchUps {
    tenant: Rc<Tenant>,
    /// They take turns.
    queue: RefCell<VecDeque<CatchUp>>,
    added: Notify,
}

pub(super) struct CatchUp {
    pub subscriber: Subscriber,
    pub topic: Topic,
    pub resume: Box<Resume>,
}

enum Step {
    Fed(CatchUp),
    Waiting(CatchUp),
    Done,
}

impl CatchUps {
    pub(super) fn new(tenant: Rc<Tenant>) -> Self {
        Self { tenant, queue: RefCell::default(), added: Notify::new() }
    }

    pub(super) fn add(&self, catch_up: CatchUp) {
        self.queue.borrow_mut().push_back(catch_up);
        self.added.notify_one();
    }

    /// The connection's task runs this.
    pub async fn run(&self, outbox: &Outbox) -> Infallible {
        loop {
            self.added.notified().await;
            if let Some(engine) = &self.tenant.engine {
                // Boxed, since most connections never resume.
                Box::pin(self.feed_all(outbox, &engine.store)).await;
            }
        }
    }

    async fn feed_all(&self, outbox: &Outbox, store: &Arc<Store>) {
        let next = || self.queue.borrow_mut().pop_front();
        let mut idle_steps = 0;
        while let Some(catch_up) = next() {
            outbox.drained(STEP_BYTES).await;
            let step = self.step(catch_up, outbox, store).await;
            idle_steps = if let Step::Waiting(_) = step { idle_steps + 1 } else { 0 };
            if let Step::Fed(catch_up) | Step::Waiting(catch_up) = step {
                self.queue.borrow_mut().push_back(catch_up);
            }
            if idle_steps > 0 && idle_steps >= self.queue.borrow().len() {
                idle_steps = 0;
                tokio::time::sleep(RETRY).await;
            }
            pause().await;
        }
    }

    async fn step(&self, catch_up: CatchUp, outbox: &Outbox, store: &Arc<Store>) -> Step {
        let CatchUp { subscriber, topic, mut resume } = catch_up;
        let read = store.clone();
        let replay = move || (resume.advance(&read, STEP_BYTES), resume);
        let (replayed, resume) = self.tenant.resources.readers.run(&self.tenant.share, replay).await;
        if !self.tenant.has(subscriber) {
            return Step::Done;
        }

        let is_idle = matches!(replayed, Ok(None));
        let steps = replayed.inspect_err(|error| tracing::debug!(%error, "a replay failed")).ok();
        let Some(()) = steps.and_then(|steps| send(steps.unwrap_or_default(), subscriber, &topic, outbox)) else {
            if topic.needs_books() {
                self.join(subscriber, &topic, None, outbox).await;
            } else {
                outbox.close(Close::REPLAY_FAILED);
            }
            return Step::Done;
        };
        self.tenant.staging.borrow_mut().hold(subscriber, Some(resume.sent_through()));

        let behind = match resume.is_near(store) {
            true => self.join(subscriber, &topic, Some(resume), outbox).await,
            false => Some(resume),
        };
        match behind.map(|resume| CatchUp { subscriber, topic, resume }) {
            None => Step::Done,
            Some(catch_up) if is_idle => Step::Waiting(catch_up),
            Some(catch_up) => Step::Fed(catch_up),
        }
    }

    /// Without a resume, a book starts again from a snapshot. Gives the resume back if it is too far behind.
    async fn join(
        &self,
        subscriber: Subscriber,
        topic: &Topic,
        resume: Option<Box<Resume>>,
        outbox: &Outbox,
    ) -> Option<Box<Resume>> {
        self.tenant.share.book_turn().await;
        if !self.tenant.has(subscriber) {
            return None;
        }
        let mut start = resume.as_ref().map_or_else(Start::default, |resume| resume.start());
        start.knows_books = true;
        let attempt =
            Attempt { kind: None, topic: topic.clone(), start, resume, acknowledgement: None, replaces: None };
        let outcome = self.tenant.join(subscriber, attempt).await;
        outcome.inspect_err(|_| outbox.close(Close::REPLAY_FAILED)).ok()?
    }
}

/// Returns `None` at a gap that the client cannot be told of.
fn send(steps: Vec<Resumed>, subscriber: Subscriber, topic: &Topic, outbox: &Outbox) -> Option<()> {
    for step in steps {
        match step {
            Resumed::Messages(messages) if messages.is_empty() => {}
            Resumed::Messages(messages) => {
                outbox.enqueue(messages.iter().map(|message| Entry::new(subscriber.subscription, message.clone())));
            }
            Resumed::Gap(gap) if outbox.has_status() && !topic.needs_books() => outbox.send(gap_frame(gap)),
            Resumed::Gap(_) => return None,
        }
    }
    Some(())
}
