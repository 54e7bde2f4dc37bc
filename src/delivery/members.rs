//! Where each of a tenant's subscriptions stands, and which publications they need between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use hypergate_channels::{Frame, Member, Resume, Subscriber};
use tokio::sync::oneshot;

use super::mailbox::Mailbox;
use super::needs::{Interest, Need, Needs};
use crate::engine;

pub enum Stage {
    /// Its view is on its way.
    Joining(Box<PendingJoin>),
    /// It resumes, and its connection's task feeds it.
    CatchingUp,
    Live(Member),
}

pub struct PendingJoin {
    /// `None` if it was acknowledged when it began to catch up.
    pub acknowledgement: Option<Frame>,
    /// The connection's subscription that ends if this one begins.
    pub replaces: Option<u64>,
    pub resume: Option<Box<Resume>>,
    /// Gives the resume back if it has more to catch up on.
    pub done: oneshot::Sender<Result<Option<Box<Resume>>, engine::Error>>,
}

impl Stage {
    pub fn is_acknowledged(&self) -> bool {
        !matches!(self, Self::Joining(pending) if pending.acknowledgement.is_some())
    }
}

pub struct Members {
    stages: BTreeMap<Subscriber, (Stage, Needs)>,
    interest: Interest,
    mailbox: Arc<Mailbox>,
}

impl Members {
    pub fn new(mailbox: Arc<Mailbox>) -> Self {
        Self { stages: BTreeMap::new(), interest: Interest::default(), mailbox }
    }

    pub fn has_need(&self, need: Need) -> bool {
        self.interest.has(need)
    }

    pub fn all(&self) -> impl Iterator<Item = Subscriber> {
        self.stages.keys().copied()
    }

    pub fn first_of(&self, connection: u64) -> Option<Subscriber> {
        let own = Subscriber { connection, subscription: 0 }..=Subscriber { connection, subscription: u64::MAX };
        self.stages.range(own).next().map(|(&subscriber, _)| subscriber)
    }

    pub fn contains(&self, subscriber: Subscriber) -> bool {
        self.stages.contains_key(&subscriber)
    }

    /// `needs` counts only the first time.
    pub fn set(&mut self, subscriber: Subscriber, stage: Stage, needs: Needs) {
        if let Some((known, _)) = self.stages.get_mut(&subscriber) {
            *known = stage;
            return;
        }
        needs.all().filter(|&need| !self.interest.has(need)).for_each(|need| self.mailbox.set_interest(need, true));
        self.interest.add(needs);
        self.stages.insert(subscriber, (stage, needs));
    }

    /// Its view has come. It counts as catching up until it is [`set`](Self::set) otherwise.
    pub fn take_pending(&mut self, subscriber: Subscriber) -> Option<(Box<PendingJoin>, Needs)> {
        let (stage, needs) = self.stages.get_mut(&subscriber)?;
        match std::mem::replace(stage, Stage::CatchingUp) {
            Stage::Joining(pending) => Some((pending, *needs)),
            other => {
                *stage = other;
                None
            }
        }
    }

    pub fn remove(&mut self, subscriber: Subscriber) -> Option<(Stage, Needs)> {
        let (stage, needs) = self.stages.remove(&subscriber)?;
        self.interest.remove(needs);
        needs.all().filter(|&need| !self.interest.has(need)).for_each(|need| self.mailbox.set_interest(need, false));
        Some((stage, needs))
    }
}
