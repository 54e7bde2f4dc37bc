//! Where each of a tenant's subscriptions stands, and which publications they need between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use hypergate_channels::{Frame, Kind, Member, Resume, Subscriber, Topic};
use tokio::sync::oneshot;

use super::mailbox::Mailbox;
use crate::engine;

/// A set of kinds of publication.
#[derive(Clone, Copy)]
pub struct Needs(u32);

impl Needs {
    /// A topic that takes whole blocks also counts its own streams, since its gaps and its height go by those.
    pub fn of(topic: &Topic, wants_heights: bool) -> Self {
        let kinds = topic.kinds(wants_heights).iter().chain(topic.kinds(false));
        Self(kinds.fold(0, |set, &kind| set | 1 << kind as u32))
    }

    fn kinds(self) -> impl Iterator<Item = Kind> {
        Kind::ALL.into_iter().filter(move |&kind| self.0 & 1 << kind as u32 != 0)
    }
}

/// For each kind of publication, how many subscriptions need it.
#[derive(Default)]
pub struct Interest([u32; Kind::COUNT]);

impl Interest {
    pub fn has(&self, kind: Kind) -> bool {
        self.0[kind as usize] > 0
    }

    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        Kind::ALL.into_iter().filter(|&kind| self.has(kind))
    }

    pub fn add(&mut self, needs: Needs) {
        needs.kinds().for_each(|kind| self.0[kind as usize] += 1);
    }

    pub fn remove(&mut self, needs: Needs) {
        needs.kinds().for_each(|kind| self.0[kind as usize] -= 1);
    }
}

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

    pub fn wants(&self, kind: Kind) -> bool {
        kind == Kind::Gap || self.interest.has(kind)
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
        needs.kinds().filter(|&kind| !self.interest.has(kind)).for_each(|kind| self.mailbox.set_interest(kind, true));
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
        needs.kinds().filter(|&kind| !self.interest.has(kind)).for_each(|kind| self.mailbox.set_interest(kind, false));
        Some((stage, needs))
    }
}
