//! One key's subscribers on one shard, and the task that makes their messages.
//!
//! Each tenant works through the publications at its own pace. One that is over its share of the shard first sends
//! fewer states. If its streams of events still fall behind, its connections are closed.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hypergate_channels::catalogue::SubscriptionType;
use hypergate_channels::memory::Hold;
use hypergate_channels::{Frame, Hub, Join, Kind, Member, Sink, Start, Step, Subscriber, Topic};
use hypergate_websocket::Close;
use tokio::sync::{Notify, oneshot};

use super::mailbox::{Delivery, Mail, Mailbox, Purpose, Reply, TenantId};
use super::queue::Entry;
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

/// A subscriber whose view is on its way.
pub struct PendingJoin {
    pub kinds: &'static [Kind],
    pub acknowledgement: Frame,
    /// The connection's subscription that ends if this one begins.
    pub replaces: Option<u64>,
    pub done: oneshot::Sender<Result<(), engine::Error>>,
}

pub struct Tenant {
    pub id: TenantId,
    pub share: Arc<Share>,
    pub engine: Option<EngineHandle>,
    resources: Arc<Resources>,
    mailbox: Arc<Mailbox>,
    pub staging: RefCell<Staging>,
    hub: RefCell<Hub>,
    members: RefCell<BTreeMap<Subscriber, (Member, &'static [Kind])>>,
    pending: RefCell<BTreeMap<Subscriber, PendingJoin>>,
    /// For each kind of publication, how many members and pending joins need it.
    interest: [Cell<usize>; Kind::COUNT],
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
            mailbox,
            staging: RefCell::default(),
            hub: RefCell::default(),
            members: RefCell::default(),
            pending: RefCell::default(),
            interest: Default::default(),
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
        if self.interest[publication.kind() as usize].get() == 0 {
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

    pub fn begin_join(
        &self,
        subscriber: Subscriber,
        pending: PendingJoin,
        kind: &'static SubscriptionType,
        topic: Topic,
        start: Start,
    ) {
        self.count_interest(pending.kinds, true);
        self.pending.borrow_mut().insert(subscriber, pending);
        self.request_view(Purpose::Join(subscriber), Some(kind), topic, start);
    }

    /// Ends one of a connection's subscriptions, whether it has begun or not. Returns `false` if it has none.
    pub fn drop_subscription(&self, connection: u64) -> bool {
        let own = Subscriber { connection, subscription: 0 }..=Subscriber { connection, subscription: u64::MAX };
        let pending = self.pending.borrow_mut().extract_if(own.clone(), |_, _| true).next();
        if let Some((_, pending)) = pending {
            self.count_interest(pending.kinds, false);
            return true;
        }
        let first = self.members.borrow().range(own).next().map(|(&subscriber, _)| subscriber);
        first.inspect(|&subscriber| self.leave(subscriber)).is_some()
    }

    /// Returns once the key has no connection on this shard.
    pub async fn run(&self) {
        while self.connections.get() > 0 {
            if let Some(input) = self.next_input() {
                self.take(input).await;
            } else if self.hub.borrow().has_put_off_work() {
                self.hub.borrow_mut().step_put_off(&mut *self.staging.borrow_mut());
                if self.staging.borrow().is_full() || !self.hub.borrow().has_put_off_work() {
                    self.flush().await;
                }
            } else {
                self.has_work.notified().await;
            }
            pause().await;
        }
    }

    fn next_input(&self) -> Option<Input> {
        let mut inbox = self.inbox.borrow_mut();
        let changes_states = match inbox.front()? {
            Input::Delivery(delivery, _) => delivery.publication.kind() == Kind::Diffs,
            Input::Reply(_) | Input::Leave { .. } => true,
            Input::Lost => false,
        };
        let is_in_time = || self.block_published_at.get().elapsed() < PUT_OFF_PATIENCE;
        if changes_states && self.hub.borrow().has_put_off_work() && is_in_time() {
            return None;
        }
        inbox.pop_front()
    }

    async fn take(&self, input: Input) {
        match input {
            Input::Delivery(delivery, _hold) => {
                self.backlog_bytes.set(self.backlog_bytes.get() - delivery.publication.bytes());
                if delivery.publication.kind() == Kind::Diffs {
                    self.block_published_at.set(delivery.published_at);
                    self.make_some_put_off_states().await;
                }
                self.hub.borrow_mut().publish(delivery.publication.clone());
                self.finish_job().await;
                self.request_resyncs().await;
            }
            Input::Reply(reply) => match reply.purpose {
                Purpose::Join(subscriber) => self.join(subscriber, *reply).await,
                Purpose::Resync(feed) => {
                    self.hub.borrow_mut().resync(feed, reply.start, reply.view.ok(), &mut *self.staging.borrow_mut());
                    self.finish_job().await;
                }
            },
            Input::Leave { subscriber, acknowledgement, done } => {
                self.leave(subscriber);
                self.staging.borrow_mut().stage(subscriber.connection, Entry::Stream(acknowledgement));
                self.flush().await;
                let _ = done.send(());
            }
            Input::Lost => {
                let mut staging = self.staging.borrow_mut();
                for &subscriber in self.members.borrow().keys() {
                    staging.close(subscriber, Close::FEED_LOST);
                }
            }
        }
    }

    /// States that the last block left unsent. A tenant whose inbox is never empty would otherwise send none.
    async fn make_some_put_off_states(&self) {
        for _ in 0..BEHIND {
            if !self.hub.borrow().has_put_off_work() {
                return;
            }
            self.hub.borrow_mut().step_put_off(&mut *self.staging.borrow_mut());
            pause().await;
        }
    }

    async fn join(&self, subscriber: Subscriber, Reply { topic, start, view, .. }: Reply) {
        let Some(pending) = self.pending.borrow_mut().remove(&subscriber) else { return };
        let view = match view {
            Ok(view) => view,
            Err(error) => {
                self.count_interest(pending.kinds, false);
                let _ = pending.done.send(Err(error));
                return;
            }
        };
        let replaces = pending.replaces.and_then(|subscription| self.forget(Subscriber { subscription, ..subscriber }));
        self.staging.borrow_mut().stage(subscriber.connection, Entry::Stream(pending.acknowledgement));
        let member = self.hub.borrow_mut().join(Join { subscriber, topic, start, view, replaces });
        self.members.borrow_mut().insert(subscriber, (member, pending.kinds));
        self.finish_job().await;
        let _ = pending.done.send(Ok(()));
    }

    fn leave(&self, subscriber: Subscriber) {
        if let Some(member) = self.forget(subscriber) {
            self.hub.borrow_mut().leave(member);
        }
    }

    fn forget(&self, subscriber: Subscriber) -> Option<Member> {
        let (member, kinds) = self.members.borrow_mut().remove(&subscriber)?;
        self.count_interest(kinds, false);
        Some(member)
    }

    async fn finish_job(&self) {
        loop {
            let step = self.hub.borrow_mut().step(&mut *self.staging.borrow_mut());
            if step != Step::More || self.staging.borrow().is_full() {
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

    async fn request_resyncs(&self) {
        let stale = self.hub.borrow_mut().take_stale();
        for (feed, topic) in stale {
            let mut start = Start::default();
            start.knows_books = true;
            self.request_view(Purpose::Resync(feed), None, topic, start);
            pause().await;
        }
    }

    fn request_view(&self, purpose: Purpose, kind: Option<&'static SubscriptionType>, topic: Topic, start: Start) {
        let Some(engine) = &self.engine else { return };
        let (mailbox, key, id) = (self.mailbox.clone(), self.share.id, self.id);
        let reply = move |topic, start, view| {
            mailbox.send(Mail::Reply(key, id, Box::new(Reply { purpose, topic, start, view })))
        };
        engine.request_view(&self.share, ViewRequest { kind, topic, start, reply: Box::new(reply) });
    }

    fn count_interest(&self, kinds: &[Kind], is_added: bool) {
        for &kind in kinds {
            let count = &self.interest[kind as usize];
            let before = count.replace(if is_added { count.get() + 1 } else { count.get() - 1 });
            if before == 0 || count.get() == 0 {
                self.mailbox.set_interest(kind, is_added);
            }
        }
    }
}
