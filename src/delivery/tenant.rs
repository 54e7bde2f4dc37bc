//! One key's subscribers on one shard, and the task that makes their messages.
//!
//! Each tenant works through the publications at its own pace. One that is over its share of the shard first sends
//! fewer states. If its streams of events still fall behind, its connections are closed.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use hypergate_channels::catalogue::SubscriptionType;
use hypergate_channels::memory::Hold;
use hypergate_channels::{Frame, Hub, Join, Kind, Member, Publication, Resume, Sink, Start, Step, Subscriber, Topic};
use hypergate_core::{Stream, Timing};
use hypergate_websocket::Close;
use tokio::sync::{Notify, oneshot};

use super::mailbox::{Delivery, Mail, Mailbox, Purpose, Reply, TenantId};
use super::members::{Members, PendingJoin, Stage};
use super::needs::{Need, Needs};
use super::scheduler::pause;
use super::staging::Staging;
use crate::engine::{self, EngineHandle, ViewRequest};
use crate::fairness::{Resources, Share};

/// A block's put-off states are finished before the next block is begun, unless that has waited this long. It is less
/// than the time between two blocks, so a tenant that is always late delays nothing but those states.
const PUT_OFF_PATIENCE: Duration = Duration::from_millis(50);
/// With this many inputs waiting, a tenant counts as behind, and is charged for the publications that it keeps alive.
const BEHIND: usize = 16;
/// Some fifteen seconds of mainnet. Past it, the busiest connections are closed one by one, and past twice that, all.
const MAX_BACKLOG_BYTES: usize = 256 << 20;

pub enum Input {
    Delivery(Delivery, Option<Hold>),
    Reply(Box<Reply>),
    /// No message of the subscription follows the acknowledgement.
    Leave {
        subscriber: Subscriber,
        acknowledgement: Frame,
        done: oneshot::Sender<()>,
    },
    Lost,
}

/// One try at joining the live subscribers.
pub struct Attempt {
    /// This and the acknowledgement are `None` for a subscriber that has been catching up.
    pub kind: Option<&'static SubscriptionType>,
    pub acknowledgement: Option<Frame>,
    pub topic: Topic,
    pub start: Start,
    pub resume: Option<Box<Resume>>,
    /// The connection's subscription that ends if this one begins.
    pub replaces: Option<u64>,
}

pub struct Tenant {
    pub id: TenantId,
    pub share: Arc<Share>,
    pub engine: Option<EngineHandle>,
    pub resources: Arc<Resources>,
    mailbox: Arc<Mailbox>,
    pub staging: RefCell<Staging>,
    /// One for each timing, since the two know the books at different points.
    hubs: [RefCell<Hub>; 2],
    members: RefCell<Members>,
    inbox: RefCell<VecDeque<Input>>,
    backlog_bytes: Cell<usize>,
    has_work: Notify,
    /// When the last block that it began was published.
    block_published_at: Cell<Instant>,
    pub connections: Cell<usize>,
}

impl Tenant {
    pub fn new(
        id: TenantId,
        share: Arc<Share>,
        engine: Option<EngineHandle>,
        resources: Arc<Resources>,
        mailbox: Arc<Mailbox>,
    ) -> Self {
        Self {
            id,
            share,
            engine,
            resources,
            members: RefCell::new(Members::new(mailbox.clone())),
            mailbox,
            staging: RefCell::default(),
            hubs: Default::default(),
            inbox: RefCell::default(),
            backlog_bytes: Cell::new(0),
            has_work: Notify::new(),
            block_published_at: Cell::new(Instant::now()),
            connections: Cell::new(0),
        }
    }

    /// Has the task look for work, or notice that the last connection has gone.
    pub fn wake(&self) {
        self.has_work.notify_one();
    }

    pub fn push(&self, input: Input) {
        self.inbox.borrow_mut().push_back(input);
        self.wake();
    }

    pub fn deliver(&self, delivery: &Delivery) {
        let publication = &delivery.publication;
        if publication.kind() != Kind::Gap
            && !Need::met_by(publication).any(|need| self.members.borrow().has_need(need))
        {
            return;
        }
        let waiting = self.inbox.borrow().len();
        if waiting == BEHIND {
            self.staging.borrow_mut().forget_activity();
        }
        self.backlog_bytes.set(self.backlog_bytes.get() + publication.bytes());
        self.push(Input::Delivery(delivery.clone(), (waiting >= BEHIND).then(|| publication.hold(&self.share.memory))));
        if waiting >= BEHIND {
            self.shed_load();
        }
    }

    fn shed_load(&self) {
        let max_bytes = MAX_BACKLOG_BYTES.min(self.resources.memory.max_bytes() / 4);
        if self.backlog_bytes.get() <= max_bytes {
            return;
        }
        self.share.note_shortage("CPU", "its busiest connections are closed");
        let staging = self.staging.borrow();
        match self.backlog_bytes.get() > 2 * max_bytes {
            true => staging.outboxes().for_each(|outbox| outbox.close(Close::OVER_SHARE)),
            false => staging.busiest().into_iter().for_each(|outbox| outbox.close(Close::OVER_SHARE)),
        }
    }

    /// Gives the resume back if it has more to catch up on. It is acknowledged even so.
    pub async fn join(&self, subscriber: Subscriber, attempt: Attempt) -> Result<Option<Box<Resume>>, engine::Error> {
        let Attempt { kind, acknowledgement, topic, start, resume, replaces } = attempt;
        let (done, outcome) = oneshot::channel();
        let stage = Stage::Joining(Box::new(PendingJoin { acknowledgement, replaces, resume, done }));
        self.members.borrow_mut().set(subscriber, stage, Needs::of(&topic, start.wants_heights));
        self.request_view(Purpose::Join(subscriber), kind, topic, start);
        // There is no outcome if it has unsubscribed meanwhile.
        outcome.await.unwrap_or(Ok(None))
    }

    pub fn has(&self, subscriber: Subscriber) -> bool {
        self.members.borrow().contains(subscriber)
    }

    /// Ends one of a connection's subscriptions, whether it has begun or not. Returns `false` if it has none.
    pub fn drop_subscription(&self, connection: u64) -> bool {
        let first = self.members.borrow().first_of(connection);
        first.inspect(|&subscriber| self.leave(subscriber)).is_some()
    }

    /// Returns once the key has no connection on this shard.
    pub async fn run(&self) {
        while self.connections.get() > 0 {
            if let Some(input) = self.next_input() {
                self.take(input).await;
            } else if self.step_put_off() {
                if self.staging.borrow().is_full() || !self.has_put_off_work() {
                    self.flush().await;
                }
            } else {
                self.has_work.notified().await;
            }
            pause().await;
        }
    }

    fn hub(&self, timing: Timing) -> RefMut<'_, Hub> {
        self.hubs[timing as usize].borrow_mut()
    }

    fn has_put_off_work(&self) -> bool {
        self.hubs.iter().any(|hub| hub.borrow().has_put_off_work())
    }

    /// Returns whether there was any.
    fn step_put_off(&self) -> bool {
        let had_work = self.has_put_off_work();
        self.hubs.iter().for_each(|hub| hub.borrow_mut().step_put_off(&mut *self.staging.borrow_mut()));
        had_work
    }

    fn next_input(&self) -> Option<Input> {
        let mut inbox = self.inbox.borrow_mut();
        let changes_states = match inbox.front()? {
            Input::Delivery(delivery, _) => begins_block(&delivery.publication),
            Input::Reply(_) | Input::Leave { .. } => true,
            Input::Lost => false,
        };
        let is_in_time = || self.block_published_at.get().elapsed() < PUT_OFF_PATIENCE;
        if changes_states && self.has_put_off_work() && is_in_time() {
            return None;
        }
        inbox.pop_front()
    }

    async fn take(&self, input: Input) {
        match input {
            Input::Delivery(delivery, _hold) => self.publish(&delivery).await,
            Input::Reply(reply) => match reply.purpose {
                Purpose::Join(subscriber) => self.admit(subscriber, *reply).await,
                Purpose::Resync(timing, feed) => {
                    self.hub(timing).resync(feed, reply.start, reply.view.ok(), &mut *self.staging.borrow_mut());
                    self.finish_job(timing, false).await;
                }
            },
            Input::Leave { subscriber, acknowledgement, done } => {
                self.leave(subscriber);
                self.staging.borrow_mut().send_frame(subscriber.connection, acknowledgement);
                self.flush().await;
                let _ = done.send(());
            }
            Input::Lost => {
                let mut staging = self.staging.borrow_mut();
                for subscriber in self.members.borrow().all() {
                    staging.close(subscriber, Close::FEED_LOST);
                }
            }
        }
    }

    async fn publish(&self, Delivery { publication, published_at, .. }: &Delivery) {
        self.backlog_bytes.set(self.backlog_bytes.get() - publication.bytes());
        if begins_block(publication) {
            self.block_published_at.set(*published_at);
            self.make_some_put_off_states().await;
        }
        // A gap in the diffs shows as a recovery, and then as a new snapshot.
        if let Some(gap) = publication.gap().filter(|gap| Stream::EVENTS.contains(&gap.stream)) {
            self.staging.borrow_mut().announce(gap);
        }

        // Parts that have piled up give one state, and one write to each connection.
        let is_hurried = publication.timing == Some(Timing::Early) && self.has_delivery_waiting();
        for need @ Need(timing, _) in Need::met_by(publication) {
            if self.members.borrow().has_need(need) {
                self.hub(timing).publish(publication.clone(), is_hurried);
                self.finish_job(timing, is_hurried).await;
                self.request_resyncs(timing).await;
            }
        }
        if !is_hurried {
            self.flush().await;
        }
    }

    fn has_delivery_waiting(&self) -> bool {
        matches!(self.inbox.borrow().front(), Some(Input::Delivery(..)))
    }

    /// States that the last block left unsent. A tenant whose inbox is never empty would otherwise send none.
    async fn make_some_put_off_states(&self) {
        for _ in 0..BEHIND {
            if !self.step_put_off() {
                return;
            }
            pause().await;
        }
    }

    async fn admit(&self, subscriber: Subscriber, Reply { topic, start, view, .. }: Reply) {
        let Some((pending, needs)) = self.members.borrow_mut().take_pending(subscriber) else { return };
        let PendingJoin { acknowledgement, replaces, resume, done } = *pending;
        let view = match view {
            Ok(view) => Some(view),
            Err(engine::Error::Refused(hypergate_channels::Error::Behind)) => None,
            Err(error) => {
                if acknowledgement.is_some() {
                    self.members.borrow_mut().remove(subscriber);
                }
                let _ = done.send(Err(error));
                return;
            }
        };

        let replaces = replaces.and_then(|subscription| self.forget(Subscriber { subscription, ..subscriber }));
        let replaces = replaces.map(|(_, member)| member);
        if let Some(acknowledgement) = acknowledgement {
            self.staging.borrow_mut().acknowledge(subscriber, needs, acknowledgement);
        }
        let Some(view) = view else {
            self.staging.borrow_mut().hold(subscriber, resume.as_ref().map(|resume| resume.sent_through()));
            self.flush().await;
            let _ = done.send(Ok(resume));
            return;
        };

        view.gaps_ahead.iter().for_each(|&gap| self.staging.borrow_mut().announce_to(subscriber.connection, gap));
        let member = self.hub(needs.timing).join(Join { subscriber, topic, start, view, resume, replaces });
        self.members.borrow_mut().set(subscriber, Stage::Live(member), needs);
        self.finish_job(needs.timing, false).await;
        let _ = done.send(Ok(None));
    }

    fn leave(&self, subscriber: Subscriber) {
        if let Some((timing, member)) = self.forget(subscriber) {
            self.hub(timing).leave(member);
        }
    }

    fn forget(&self, subscriber: Subscriber) -> Option<(Timing, Member)> {
        let (stage, needs) = self.members.borrow_mut().remove(subscriber)?;
        if stage.is_acknowledged() {
            self.staging.borrow_mut().forget(subscriber, needs);
        }
        if let Stage::Live(member) = stage { Some((needs.timing, member)) } else { None }
    }

    async fn finish_job(&self, timing: Timing, is_hurried: bool) {
        loop {
            let step = self.hub(timing).step(&mut *self.staging.borrow_mut());
            if step != Step::More && !is_hurried || self.staging.borrow().is_full() {
                self.flush().await;
            }
            if step == Step::Done {
                return;
            }
            pause().await;
        }
    }

    async fn flush(&self) {
        while self.staging.borrow_mut().flush_next() {
            pause().await;
        }
        self.resources.memory.throttle(&self.share).await;
    }

    async fn request_resyncs(&self, timing: Timing) {
        let stale = self.hub(timing).take_stale();
        for (feed, topic) in stale {
            let mut start = Start::default();
            start.knows_books = true;
            self.request_view(Purpose::Resync(timing, feed), None, topic, start);
            pause().await;
        }
    }

    fn request_view(&self, purpose: Purpose, kind: Option<&'static SubscriptionType>, topic: Topic, start: Start) {
        let Some(engine) = &self.engine else { return };
        let (mailbox, key, id) = (self.mailbox.clone(), self.share.id, self.id);
        mailbox.awaited_views.fetch_add(1, Ordering::Relaxed);
        let reply = move |topic, start, view| {
            mailbox.send(Mail::Reply(key, id, Box::new(Reply { purpose, topic, start, view })));
            mailbox.awaited_views.fetch_sub(1, Ordering::Relaxed);
        };
        engine.request_view(&self.share, ViewRequest { kind, topic, start, reply: Box::new(reply) });
    }
}

fn begins_block(publication: &Publication) -> bool {
    publication.kind() == Kind::Diffs && publication.is_for(Timing::Whole)
}
