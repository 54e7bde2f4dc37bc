//! One shard's thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use super::mailbox::{Mail, Mailbox, TenantId};
use super::scheduler::{Role, SLICE, Scheduler};
use super::subscriptions::Subscriptions;
use super::tenant::{Input, Tenant};
use crate::engine::EngineHandle;
use crate::fairness::{Resources, Share, ShareId};

/// Makes a connection's task, on the shard's own thread.
pub type Serve = Box<dyn FnOnce(Subscriptions) -> Pin<Box<dyn Future<Output = ()>>> + Send>;

pub struct Shard {
    scheduler: Scheduler,
    mailbox: Arc<Mailbox>,
    engine: Option<EngineHandle>,
    resources: Arc<Resources>,
    /// One for each key that has connections here. A tenant's task takes it out when it ends.
    tenants: Rc<RefCell<BTreeMap<ShareId, Rc<Tenant>>>>,
    last_id: TenantId,
}

impl Shard {
    pub fn new(mailbox: Arc<Mailbox>, engine: Option<EngineHandle>, resources: Arc<Resources>) -> Self {
        let scheduler = Scheduler::new(mailbox.run_queue.clone());
        Self { scheduler, mailbox, engine, resources, tenants: Rc::default(), last_id: 0 }
    }

    /// Returns when the sender of `arrivals` is dropped.
    pub async fn run(mut self, arrivals: Receiver<(Arc<Share>, Serve)>) {
        let mut since_polled = Duration::ZERO;
        loop {
            self.mailbox.take().into_iter().for_each(|mail| self.dispatch(mail));
            match arrivals.try_recv() {
                Ok((share, serve)) => self.admit(&share, serve),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
            let Some(time) = self.scheduler.run_next() else {
                self.mailbox.run_queue.sleep().await;
                continue;
            };
            self.mailbox.busy_nanos.fetch_add(time.as_nanos() as u64, Ordering::Relaxed);
            since_polled += time;
            if since_polled >= SLICE {
                // Lets tokio see which sockets and timers are ready.
                since_polled = Duration::ZERO;
                tokio::task::yield_now().await;
                // Where cores are few, the book thread or a local client may be waiting for this one.
                std::thread::yield_now();
            }
        }
    }

    fn dispatch(&self, mail: Mail) {
        let tenants = self.tenants.borrow();
        match mail {
            Mail::Delivery(delivery) => tenants.values().for_each(|tenant| tenant.deliver(&delivery)),
            Mail::Reply(key, id, reply) => {
                if let Some(tenant) = tenants.get(&key).filter(|tenant| tenant.id == id) {
                    tenant.push(Input::Reply(reply));
                }
            }
            Mail::Lost => tenants.values().for_each(|tenant| tenant.push(Input::Lost)),
        }
    }

    fn admit(&mut self, share: &Arc<Share>, serve: Serve) {
        let known = self.tenants.borrow().get(&share.id).cloned();
        let tenant = known.unwrap_or_else(|| self.add_tenant(share));
        self.scheduler.spawn(share, Role::Connection, serve(Subscriptions::new(tenant)));
    }

    fn add_tenant(&mut self, share: &Arc<Share>) -> Rc<Tenant> {
        self.last_id += 1;
        let (engine, resources, mailbox) = (self.engine.clone(), self.resources.clone(), self.mailbox.clone());
        let tenant = Rc::new(Tenant::new(self.last_id, share.clone(), engine, resources, mailbox));
        self.tenants.borrow_mut().insert(share.id, tenant.clone());
        let (running, tenants) = (tenant.clone(), self.tenants.clone());
        self.scheduler.spawn(share, Role::Tenant, async move {
            running.run().await;
            tenants.borrow_mut().remove(&running.share.id);
        });
        tenant
    }
}
