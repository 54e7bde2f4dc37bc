use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

/// Wakes the one thread that waits on it. A ring is never lost.
#[derive(Clone, Default)]
pub struct Doorbell(Arc<Inner>);

#[derive(Default)]
struct Inner {
    rung: AtomicBool,
    listener: OnceLock<Thread>,
}

impl Doorbell {
    pub fn ring(&self) {
        if !self.0.rung.swap(true, Ordering::SeqCst)
            && let Some(listener) = self.0.listener.get()
        {
            listener.unpark();
        }
    }

    pub fn wait(&self, timeout: Duration) {
        self.0.listener.get_or_init(thread::current);
        if !self.0.rung.swap(false, Ordering::SeqCst) {
            thread::park_timeout(timeout);
            self.0.rung.swap(false, Ordering::SeqCst);
        }
    }
}
