use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::queue::FairQueue;
use super::share::{Share, ShareId};

/// A semaphore whose next permit goes to the key that has held permits for the least time.
#[derive(Clone)]
pub struct FairSemaphore(Arc<Mutex<State>>);

struct State {
    free: usize,
    waiting: FairQueue<ShareId, oneshot::Sender<Permit>>,
}

pub struct Permit {
    /// `None` if the permit never reached its waiter.
    semaphore: Option<FairSemaphore>,
    share: ShareId,
    since: Instant,
}

impl FairSemaphore {
    pub fn new(permits: usize) -> Self {
        Self(Arc::new(Mutex::new(State { free: permits, waiting: FairQueue::default() })))
    }

    pub async fn acquire(&self, share: &Share) -> Permit {
        let (sender, receiver) = oneshot::channel();
        {
            let mut state = self.0.lock();
            state.waiting.push(share.id, sender);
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
            && let Some((share, waiter)) = state.waiting.pop()
        {
            match waiter.send(Permit { semaphore: Some(self.clone()), share, since: Instant::now() }) {
                Ok(()) => state.free -= 1,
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
        state.waiting.charge(self.share, self.since.elapsed());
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
}
