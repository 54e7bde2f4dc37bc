//! Counts the memory that clients hold: frames, copies of books, subscriptions and requests. What is shared counts once.
//!
//! The count is for the whole process, as memory is.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

static HELD: AtomicUsize = AtomicUsize::new(0);

pub fn held() -> usize {
    HELD.load(Ordering::Relaxed)
}

/// Counts until it is dropped.
#[derive(Debug)]
pub struct Charge(usize);

impl Charge {
    pub fn new(bytes: usize) -> Self {
        HELD.fetch_add(bytes, Ordering::Relaxed);
        Self(bytes)
    }

    pub fn bytes(&self) -> usize {
        self.0
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        HELD.fetch_sub(self.0, Ordering::Relaxed);
    }
}

/// Sums the charges of one connection, so that a shortage can be traced to it.
#[derive(Default)]
pub struct Account(Arc<AtomicUsize>);

impl Account {
    pub fn charge(&self, bytes: usize) -> Debit {
        self.0.fetch_add(bytes, Ordering::Relaxed);
        Debit { account: self.0.clone(), charge: Charge::new(bytes) }
    }

    pub fn bytes(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

/// A [`Charge`] to an [`Account`].
pub struct Debit {
    account: Arc<AtomicUsize>,
    charge: Charge,
}

impl Drop for Debit {
    fn drop(&mut self) {
        self.account.fetch_sub(self.charge.bytes(), Ordering::Relaxed);
    }
}
