//! A shard with one key, and with no thread or scheduler of its own.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use hypergate_channels::Publication;
use tokio::task::JoinSet;

use super::mailbox::{Mail, Mailbox};
use super::subscriptions::Subscriptions;
use super::tenant::{Input, Tenant};
use crate::engine::{BlockTimer, EngineHandle, Listener};
use crate::fairness::{Resources, Share};

/// Its tasks run on the caller's `LocalSet`, until it is dropped.
pub struct InlineShard {
    mailbox: Arc<Mailbox>,
    mail: VecDeque<Mail>,
    tenant: Rc<Tenant>,
    tasks: JoinSet<()>,
    /// Keeps the tenant running between connections.
    _idle: Subscriptions,
}

impl InlineShard {
    pub fn new(share: Arc<Share>, engine: EngineHandle, resources: Arc<Resources>) -> Self {
        let mailbox = Arc::<Mailbox>::default();
        let tenant = Rc::new(Tenant::new(0, share, Some(engine), resources, mailbox.clone()));
        let (mut tasks, running) = (JoinSet::new(), tenant.clone());
        tasks.spawn_local(async move { running.run().await });
        Self { mailbox, mail: VecDeque::new(), _idle: Subscriptions::new(tenant.clone()), tenant, tasks }
    }

    pub fn spawn<F: Future<Output = ()> + 'static>(&mut self, serve: impl FnOnce(Subscriptions) -> F) {
        self.tasks.spawn_local(serve(Subscriptions::new(self.tenant.clone())));
    }

    /// Hands at most `limit` pieces of mail to the tenant. Returns whether there was any.
    pub fn dispatch(&mut self, limit: usize) -> bool {
        while self.tasks.try_join_next().is_some() {}
        self.mail.extend(self.mailbox.take());
        let waiting = self.mail.len();
        for mail in self.mail.drain(..limit.min(waiting)) {
            match mail {
                Mail::Delivery(delivery) => self.tenant.deliver(&delivery),
                Mail::Reply(_, _, reply) => self.tenant.push(Input::Reply(reply)),
                Mail::Lost => self.tenant.push(Input::Lost),
            }
        }
        waiting > 0
    }
}

impl Listener for InlineShard {
    fn publish(&mut self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>) {
        self.mailbox.publish(publication, timer);
    }

    fn lose(&mut self) {
        self.mailbox.send(Mail::Lost);
    }
}
