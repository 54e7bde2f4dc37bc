//! Runs one shard's tasks, fairly among keys.
//!
//! Tokio still provides the sockets and timers. Its own scheduler is fair among tasks, which would give a key with a
//! thousand busy connections a thousand times the share of a key with one.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use async_task::{Runnable, Task};
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::fairness::{FairQueue, Share, ShareId};

/// How long a task may run before it lets others in.
pub const SLICE: Duration = Duration::from_micros(200);

thread_local! {
    /// When the running task's slice ends. `None` on a thread that is no shard.
    static SLICE_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Lets other keys' tasks run, if this one has used up its slice. Every loop on a shard must call it.
pub async fn pause() {
    let mut must_yield = SLICE_END.get().is_some_and(|end| Instant::now() >= end);
    poll_fn(|cx| {
        if !std::mem::take(&mut must_yield) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// A key's tenant and its connections take turns too, so that neither can starve the other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    Tenant,
    Connection,
}

/// The part of the scheduler that wakers on any thread reach.
#[derive(Default)]
pub struct RunQueue(Mutex<RunState>);

#[derive(Default)]
struct RunState {
    ready: FairQueue<(ShareId, Role), Runnable<Arc<Share>>>,
    /// Set while the shard sleeps.
    sleeper: Option<Waker>,
    is_woken: bool,
}

impl RunQueue {
    /// Ends the shard's sleep, or keeps it from beginning the next one.
    pub fn wake(&self) {
        let mut state = self.0.lock();
        state.is_woken = true;
        let sleeper = state.sleeper.take();
        drop(state);
        sleeper.into_iter().for_each(Waker::wake);
    }

    pub fn is_asleep(&self) -> bool {
        self.0.lock().sleeper.is_some()
    }

    /// Waits until a task is ready, or [`wake`](Self::wake) is called.
    pub async fn sleep(&self) {
        poll_fn(|cx| {
            let mut state = self.0.lock();
            if std::mem::take(&mut state.is_woken) || !state.ready.is_empty() {
                return Poll::Ready(());
            }
            state.sleeper = Some(cx.waker().clone());
            Poll::Pending
        })
        .await;
    }
}

/// By their ids. Dropping one cancels it.
type Tasks = HashMap<u64, Task<(), Arc<Share>>>;

pub struct Scheduler {
    queue: Arc<RunQueue>,
    tasks: Rc<RefCell<Tasks>>,
    last_id: u64,
}

impl Scheduler {
    pub fn new(queue: Arc<RunQueue>) -> Self {
        Self { queue, tasks: Rc::default(), last_id: 0 }
    }

    pub fn spawn(&mut self, share: &Arc<Share>, role: Role, future: impl Future<Output = ()> + 'static) {
        self.last_id += 1;
        let (id, tasks) = (self.last_id, Rc::downgrade(&self.tasks));
        let run = async move {
            future.await;
            tasks.upgrade().and_then(|tasks| tasks.borrow_mut().remove(&id)).into_iter().for_each(Task::detach);
        };
        let (queue, owner) = (self.queue.clone(), (share.id, role));
        let schedule = move |runnable| {
            queue.0.lock().ready.push(owner, runnable);
            queue.wake();
        };
        let (runnable, task) = async_task::Builder::new().metadata(share.clone()).spawn_local(|_| run, schedule);
        self.tasks.borrow_mut().insert(id, task);
        runnable.schedule();
    }

    /// Runs the next task for one slice. Returns how long that took, or `None` if no task is ready.
    pub fn run_next(&self) -> Option<Duration> {
        let (owner, runnable) = self.queue.0.lock().ready.pop()?;
        let share = runnable.metadata().clone();
        let began = Instant::now();
        SLICE_END.set(Some(began + SLICE));
        runnable.run();
        let time = began.elapsed();
        self.queue.0.lock().ready.charge(owner, time);
        share.add_cpu(time);
        Some(time)
    }
}

/// A task may be dropped only on its own thread, so none is left for a waker on another thread to drop.
impl Drop for Scheduler {
    fn drop(&mut self) {
        drop(self.tasks.take());
        while self.run_next().is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fairness::Shares;

    #[test]
    fn a_key_with_many_endless_tasks_takes_one_turn_from_another() {
        let [busy, quiet] = Shares::default().named(["busy", "quiet"]);
        let mut scheduler = Scheduler::new(Arc::default());
        for _ in 0..100 {
            scheduler.spawn(&busy, Role::Connection, async {
                loop {
                    pause().await;
                }
            });
        }
        (0..3).for_each(|_| _ = scheduler.run_next());

        let has_run = Rc::new(Cell::new(false));
        let flag = has_run.clone();
        scheduler.spawn(&quiet, Role::Connection, async move { flag.set(true) });
        scheduler.run_next();
        assert!(has_run.get());
        assert_eq!(scheduler.tasks.borrow().len(), 100);
    }
}
