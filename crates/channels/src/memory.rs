//! Counts the memory that is held for clients: frames, copies of books, subscriptions and requests.
//!
//! There are two counts. The [`total`] is what is really allocated, so a frame that a thousand clients wait for counts
//! once. It is for the whole process, as memory is. An [`Owner`]'s count is what one key keeps alive, again with each
//! thing counted once. It says who must give way when the total is too high.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

static TOTAL: AtomicUsize = AtomicUsize::new(0);

pub fn total() -> usize {
    TOTAL.load(Ordering::Relaxed)
}

/// A count of what somebody keeps alive. Clones share it.
#[derive(Clone, Default)]
pub struct Owner(Arc<AtomicUsize>);

impl Owner {
    pub fn bytes(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// Adds to this owner's count alone.
    pub fn charge(&self, bytes: usize) -> Charge {
        self.0.fetch_add(bytes, Ordering::Relaxed);
        Charge { owner: self.clone(), bytes }
    }

    /// For memory that nobody else shares. It adds to the total too.
    pub fn allocate(&self, bytes: usize) -> Owned {
        Owned { _total: Counted::new(bytes), _charge: self.charge(bytes) }
    }
}

/// Counts for its owner until it is dropped.
pub struct Charge {
    owner: Owner,
    bytes: usize,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.owner.0.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// Counts in the total until it is dropped. Make it before the memory that it stands for.
pub struct Counted(usize);

impl Counted {
    pub fn new(bytes: usize) -> Self {
        TOTAL.fetch_add(bytes, Ordering::Relaxed);
        Self(bytes)
    }

    /// `None` if that would take the total past `limit`.
    pub fn within(bytes: usize, limit: usize) -> Option<Self> {
        let add = |total: usize| total.checked_add(bytes).filter(|&total| total <= limit);
        TOTAL.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok().map(|_| Self(bytes))
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        TOTAL.fetch_sub(self.0, Ordering::Relaxed);
    }
}

/// Counts in the total and for its owner until it is dropped.
pub struct Owned {
    _total: Counted,
    _charge: Charge,
}

/// Who keeps one shared thing alive.
#[derive(Default)]
pub struct Holders(Mutex<BTreeMap<usize, Weak<Charge>>>);

/// Its owner is charged until all of that owner's holds on the same thing are dropped.
pub type Hold = Arc<Charge>;

impl Holders {
    pub fn hold(&self, owner: &Owner, bytes: usize) -> Hold {
        // A live charge keeps its owner alive, so no other owner can have that address.
        let mut holders = self.0.lock();
        let known = holders.entry(Arc::as_ptr(&owner.0).addr()).or_default();
        known.upgrade().unwrap_or_else(|| {
            let hold = Arc::new(owner.charge(bytes));
            *known = Arc::downgrade(&hold);
            hold
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_thing_counts_once_for_each_owner() {
        let (holders, alice, bob) = (Holders::default(), Owner::default(), Owner::default());
        let mut holds: Vec<_> = [&bob, &alice, &alice].map(|owner| holders.hold(owner, 100)).into();
        assert_eq!((alice.bytes(), bob.bytes()), (100, 100));
        holds.truncate(2);
        assert_eq!(alice.bytes(), 100);
        holds.truncate(1);
        assert_eq!((alice.bytes(), bob.bytes()), (0, 100));
    }
}
