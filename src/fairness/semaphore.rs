use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::queue::FairQueue;
use super::share::{Share, ShareId};

/// Of this many permits, one is offered first to [`Priority::Normal`] and one to [`Priority::Low`], so neither starves.
const ROUND: u64 = 20;

/// A waiter goes ahead of those of a lower priority, whatever their keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    High,
    Normal,
    Low,
}

/// A semaphore whose next permit goes to the key that has held permits for the least time.
#[derive(Clone)]
pub struct FairSemaphore(Arc<Mutex<State>>);

struct State {
    free: usize,
    /// One queue for each priority.
    waiting: [FairQueue<ShareId, oneshot::Sender<Permit>>; 3],
    handed_out: u64,
}

impl State {
    fn next_waiter(&mut self) -> Option<(Priority, (ShareId, oneshot::Sender<Permit>))> {
        let favoured = match self.handed_out % ROUND {
            turn if turn == ROUND - 1 => Priority::Low,
            turn if turn == ROUND / 2 => Priority::Normal,
            _ => Priority::High,
        };
        let mut priorities = [favoured, Priority::High, Priority::Normal, Priority::Low].into_iter();
        priorities.find_map(|priority| Some((priority, self.waiting[priority as usize].pop()?)))
    }
}

pub struct Permit {
    /// `None` if the permit never reached its waiter.
    semaphore: Option<FairSemaphore>,
    share: ShareId,
    priority: Priority,
    since: Instant,
}

impl FairSemaphore {
    pub fn new(permits: usize) -> Self {
        Self(Arc::new(Mutex::new(State { free: permits, waiting: Default::default(), handed_out: 0 })))
    }

    pub async fn acquire(&self, share: &Share) -> Permit {
        self.acquire_with(share, Priority::High).await
    }

    pub async fn acquire_with(&self, share: &Share, priority: Priority) -> Permit {
        let (sender, receiver) = oneshot::channel();
        {
            let mut state = self.0.lock();
            state.waiting[priority as usize].push(share.id, sender);
            self.hand_out(&mut state);
        }
        match receiver.await {
            Ok(permit) => permit,
            // `self` keeps the queue alive, and no sender leaves it without a permit.
            Err(_) => std::future::pending().await,
        }
    }

    fn hand_out(&self, state: &mut State) {
        while state.free > 0
            && let Some((priority, (share, waiter))) = state.next_waiter()
        {
            match waiter.send(Permit { semaphore: Some(self.clone()), share, priority, since: Instant::now() }) {
                Ok(()) => {
                    state.free -= 1;
                    state.handed_out += 1;
                }
                Err(mut unwanted) => unwanted.semaphore = None,
            }
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let Some(semaphore) = &self.semaphore else { return };
        let mut state = semaphore.0.lock();
        state.free += 1;
        state.waiting[self.priority as usize].charge(self.share, self.since.elapsed());
        semaphore.hand_out(&mut state);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::fairness::Shares;

    #[test]
    fn a_key_with_a_long_queue_does_not_hold_up_another() {
        let [busy, quiet] = Shares::default().named(["busy", "quiet"]);
        let semaphore = FairSemaphore::new(1);
        let held = semaphore.acquire(&busy).now_or_never().unwrap();
        let mut waiters: Vec<_> = [&busy, &busy, &quiet, &quiet].map(|share| Box::pin(semaphore.acquire(share))).into();
        assert!(waiters.iter_mut().all(|waiter| waiter.now_or_never().is_none()));

        // One that gives up takes no permit with it.
        drop(waiters.remove(2));
        drop(held);
        let granted: Vec<_> = waiters.iter_mut().map(|waiter| waiter.now_or_never()).collect();
        assert_eq!(Vec::from_iter(granted.iter().map(Option::is_some)), [false, false, true]);
    }

    #[test]
    fn a_high_priority_goes_first_and_starves_no_other() {
        let [share] = Shares::default().named(["only"]);
        let semaphore = FairSemaphore::new(1);
        let mut held = semaphore.acquire(&share).now_or_never();
        let priorities = [Priority::Low, Priority::Normal, Priority::High].into_iter().cycle().take(90);
        let mut waiters: Vec<_> = priorities.map(|it| Box::pin(semaphore.acquire_with(&share, it)).fuse()).collect();
        assert!(waiters.iter_mut().all(|waiter| waiter.now_or_never().is_none()));

        let mut granted = [0; 3];
        for _ in 0..ROUND {
            drop(held);
            held = waiters.iter_mut().find_map(|waiter| waiter.now_or_never());
            granted[held.as_ref().unwrap().priority as usize] += 1;
        }
        assert_eq!(granted, [ROUND - 2, 1, 1]);
    }
}
