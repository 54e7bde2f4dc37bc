//! Tells whoever polls an account that a block has touched it.

use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::Address;
use hypergate_core::events::{Misc, Status};
use hypergate_core::update::Update;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::fairness::Priority;

/// Each user's channel wakes its watchers at any touch, and counts the urgent ones.
#[derive(Clone, Default)]
pub struct Watchlist(Arc<Mutex<HashMap<Address, watch::Sender<u64>>>>);

pub struct UserWatch {
    list: Watchlist,
    user: Address,
    touches: watch::Receiver<u64>,
    /// The count when the account was last asked about.
    seen: u64,
}

impl Watchlist {
    pub fn watch(&self, user: Address) -> UserWatch {
        let touches = self.0.lock().entry(user).or_default().subscribe();
        let seen = *touches.borrow();
        UserWatch { list: self.clone(), user, touches, seen }
    }

    /// Tells the watchers of each user who has an order, a fill or a payment in the update.
    pub fn touch(&self, update: &Update) {
        let users: Vec<Address> = match update {
            Update::Fills(fills) => fills.all().iter().map(|fill| fill.user).collect(),
            Update::Statuses(statuses) => {
                statuses.all().iter().filter(|status| !status.is_rejection()).filter_map(Status::user).collect()
            }
            // The hourly funding has far more users than are watched. It touches them all at once, so it is not urgent.
            Update::Misc(misc) => {
                let (Misc { fundings, ledger, .. }, watched) = (misc.parsed(), self.0.lock());
                let funded = watched.iter().filter(|&(&user, _)| fundings.of(user).next().is_some());
                funded.for_each(|(_, touches)| touches.send_modify(|_| {}));
                watched.keys().copied().filter(|&user| ledger.of(user).next().is_some()).collect()
            }
            _ => return,
        };
        let watched = self.0.lock();
        users.iter().filter_map(|user| watched.get(user)).for_each(|touches| touches.send_modify(|count| *count += 1));
    }
}

impl UserWatch {
    /// Waits for a touch since the last [`clear`](Self::clear), and says how soon the node is to be asked.
    pub async fn touched(&mut self) -> Priority {
        // The list keeps the sender for as long as any receiver lives.
        let _ = self.touches.changed().await;
        if *self.touches.borrow() == self.seen { Priority::Low } else { Priority::High }
    }

    pub async fn touched_urgently(&mut self) {
        let seen = self.seen;
        let _ = self.touches.wait_for(|&count| count != seen).await;
    }

    /// Call it as the node is asked, whose answer covers all touches so far. Returns whether any was urgent.
    pub fn clear(&mut self) -> bool {
        let count = *self.touches.borrow_and_update();
        std::mem::replace(&mut self.seen, count) != count
    }
}

impl Drop for UserWatch {
    fn drop(&mut self) {
        let mut watched = self.list.0.lock();
        // Lets go of the real receiver first, so that the count below is of the others.
        self.touches = watch::channel(0).1;
        if watched.get(&self.user).is_some_and(|touches| touches.receiver_count() == 0) {
            watched.remove(&self.user);
        }
    }
}
