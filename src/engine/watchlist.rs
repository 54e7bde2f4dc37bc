//! Tells whoever polls an account that a block has touched it.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::domain::Address;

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

    /// With nobody watched, `users` is not run.
    pub fn touch(&self, users: impl Iterator<Item = Address>) {
        let watched = self.0.lock();
        if !watched.is_empty() {
            users.filter_map(|user| watched.get(&user)).for_each(|touches| touches.send_replace(()));
        }
    }

    pub fn touch_where(&self, is_touched: impl Fn(Address) -> bool) {
        self.0.lock().iter().filter(|&(&user, _)| is_touched(user)).for_each(|(_, touches)| touches.send_replace(()));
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
        self.touches = watch::channel(()).1;
        if watched.get(&self.user).is_some_and(|touches| touches.receiver_count() == 0) {
            watched.remove(&self.user);
        }
    }
}
