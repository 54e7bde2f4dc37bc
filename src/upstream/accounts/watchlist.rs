//! Tells whoever polls an account that a block has touched it.

use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::Address;
use hypergate_core::events::{Misc, Status};
use hypergate_core::update::Update;
use parking_lot::Mutex;
use tokio::sync::watch;

#[derive(Clone, Default)]
pub struct Watchlist(Arc<Mutex<HashMap<Address, watch::Sender<()>>>>);

pub struct UserWatch {
    list: Watchlist,
    user: Address,
    touches: watch::Receiver<()>,
}

impl Watchlist {
    pub fn watch(&self, user: Address) -> UserWatch {
        UserWatch { list: self.clone(), user, touches: self.0.lock().entry(user).or_default().subscribe() }
    }

    /// Tells the watchers of each user who has an order, a fill or a payment in the update.
    pub fn touch(&self, update: &Update) {
        let users: Vec<Address> = match update {
            Update::Fills(fills) => fills.all().iter().map(|fill| fill.user).collect(),
            Update::Statuses(statuses) => {
                statuses.all().iter().filter(|status| !status.is_rejection()).filter_map(Status::user).collect()
            }
            // The hourly funding has far more users than are watched.
            Update::Misc(misc) => {
                let Misc { fundings, ledger, .. } = misc.parsed();
                let is_paid = |&user: &Address| fundings.of(user).chain(ledger.of(user)).next().is_some();
                self.0.lock().keys().copied().filter(is_paid).collect()
            }
            _ => return,
        };
        let watched = self.0.lock();
        users.iter().filter_map(|user| watched.get(user)).for_each(|touches| touches.send_replace(()));
    }
}

impl UserWatch {
    /// Returns at once if the user was touched since the last call.
    pub async fn touched(&mut self) {
        // The list keeps the sender for as long as any receiver lives.
        let _ = self.touches.changed().await;
    }
}

impl Drop for UserWatch {
    fn drop(&mut self) {
        let mut watched = self.list.0.lock();
        // Lets go of the real receiver first, so that the count below is of the others.
        self.touches = watch::channel(()).1;
        if watched.get(&self.user).is_some_and(|touches| touches.receiver_count() == 0) {
            watched.remove(&self.user);
        }
    }
}
