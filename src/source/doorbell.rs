use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// How long a wait lasts at most when it could miss something.
const SHORT_WAIT: Duration = Duration::from_millis(10);

/// Wakes the one thread that waits on it. A ring is never lost.
///
/// It waits on descriptors, so that the kernel's file events wake that thread directly and not through another.
#[derive(Clone)]
pub struct Doorbell(Arc<Inner>);

struct Inner {
    rung: AtomicBool,
    /// The button and the bell. Without descriptors to spare there are none.
    ends: Option<(UnixStream, UnixStream)>,
    file_events: OnceLock<Arc<OwnedFd>>,
    misses_events: AtomicBool,
}

impl Default for Doorbell {
    fn default() -> Self {
        let ends = UnixStream::pair().ok();
        let misses_events = AtomicBool::new(ends.is_none());
        Self(Arc::new(Inner { rung: AtomicBool::new(false), ends, file_events: OnceLock::new(), misses_events }))
    }
}

impl Doorbell {
    pub fn ring(&self) {
        // At most one byte is ever under way, so this cannot block.
        if let Some((button, _)) = &self.0.ends
            && !self.0.rung.swap(true, Ordering::SeqCst)
        {
            let _ = { button }.write_all(&[0]);
        }
    }

    /// A wait also ends while this is readable.
    pub fn listen_to(&self, file_events: Arc<OwnedFd>) {
        let _ = self.0.file_events.set(file_events);
    }

    /// Keeps every wait short, for a source that gets no events. Gives whether that is news.
    pub fn poll_often(&self) -> bool {
        !self.0.misses_events.swap(true, Ordering::Relaxed)
    }

    pub fn wait(&self, timeout: Duration) {
        let timeout = if self.0.misses_events.load(Ordering::Relaxed) { timeout.min(SHORT_WAIT) } else { timeout };
        let Some((_, bell)) = &self.0.ends else { return std::thread::sleep(timeout) };
        let file_events = self.0.file_events.get().map_or(bell.as_fd(), |events| events.as_fd());
        let mut watched = [bell.as_fd(), file_events].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        if poll(&mut watched, Timespec::try_from(timeout).ok().as_ref()).is_ok() && !watched[0].revents().is_empty() {
            let _ = { bell }.read_exact(&mut [0]);
            self.0.rung.swap(false, Ordering::SeqCst);
        }
    }
}
