use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The longest wait when something might happen with no wake-up.
const SHORT_WAIT: Duration = Duration::from_millis(10);
/// The longest wait for more of a write that is under way.
const HURRIED_WAIT: Duration = Duration::from_millis(1);

/// Wakes the one thread that waits on it. A wake-up that comes before the wait is not lost.
///
/// It waits on descriptors, so that the kernel's file events wake that thread directly and not through another.
#[derive(Clone)]
pub struct Waker(Arc<Inner>);

struct Inner {
    is_woken: AtomicBool,
    /// The writing and the reading end. `None` if the process had no descriptors to spare.
    sockets: Option<(UnixStream, UnixStream)>,
    file_events: OnceLock<Arc<OwnedFd>>,
    misses_events: AtomicBool,
    next_wait: Mutex<Wait>,
}

#[derive(Default)]
enum Wait {
    #[default]
    Usual,
    Hurried,
    /// Nothing ends it sooner.
    Until(Instant),
}

impl Default for Waker {
    fn default() -> Self {
        let sockets = UnixStream::pair().ok();
        let misses_events = AtomicBool::new(sockets.is_none());
        Self(Arc::new(Inner {
            is_woken: AtomicBool::new(false),
            sockets,
            file_events: OnceLock::new(),
            misses_events,
            next_wait: Mutex::default(),
        }))
    }
}

impl Waker {
    pub fn wake(&self) {
        // At most one byte is ever under way, so the write cannot block.
        if let Some((writer, _)) = &self.0.sockets
            && !self.0.is_woken.swap(true, Ordering::SeqCst)
        {
            let _ = { writer }.write_all(&[0]);
        }
    }

    /// From now on, a wait also ends while `file_events` is readable.
    pub(crate) fn listen_to(&self, file_events: Arc<OwnedFd>) {
        let _ = self.0.file_events.set(file_events);
    }

    /// Keeps every wait short, for a source that gets no file events. Returns whether they were not short before.
    pub(crate) fn poll_often(&self) -> bool {
        !self.0.misses_events.swap(true, Ordering::Relaxed)
    }

    /// Keeps the next wait very short.
    pub(crate) fn hurry(&self) {
        *self.0.next_wait.lock() = Wait::Hurried;
    }

    /// The next wait ends this long from now, and neither sooner nor later.
    pub(crate) fn rest(&self, duration: Duration) {
        *self.0.next_wait.lock() = Wait::Until(Instant::now() + duration);
    }

    pub fn wait(&self, timeout: Duration) {
        let wait = std::mem::take(&mut *self.0.next_wait.lock());
        let timeout = match wait {
            Wait::Until(end) => return std::thread::sleep(end.saturating_duration_since(Instant::now())),
            Wait::Hurried => timeout.min(HURRIED_WAIT),
            Wait::Usual if self.0.misses_events.load(Ordering::Relaxed) => timeout.min(SHORT_WAIT),
            Wait::Usual => timeout,
        };
        let Some((_, reader)) = &self.0.sockets else { return std::thread::sleep(timeout) };
        let file_events = self.0.file_events.get().map_or(reader.as_fd(), |events| events.as_fd());
        let mut watched = [reader.as_fd(), file_events].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        if poll(&mut watched, Timespec::try_from(timeout).ok().as_ref()).is_ok() && !watched[0].revents().is_empty() {
            let _ = { reader }.read_exact(&mut [0]);
            self.0.is_woken.swap(false, Ordering::SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_that_is_hurried_or_a_rest_ends_with_no_wake_up() {
        let waker = Waker::default();
        waker.hurry();
        waker.wait(Duration::MAX);
        waker.wake();
        waker.rest(HURRIED_WAIT);
        waker.wait(Duration::MAX);
        assert!(waker.0.is_woken.load(Ordering::SeqCst), "a rest leaves the wake-up to the next wait");
        waker.wait(Duration::MAX);
        assert!(!waker.0.is_woken.load(Ordering::SeqCst));
    }
}
