//! Wakes the book thread when the node writes. This is only for speed: the source is also polled on a timer, since
//! mounts in containers lose events.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hypergate_core::Stream;

use super::folders::{Folders, last_days};
use super::marks;
use crate::waker::Waker;

pub struct Watcher {
    events: Option<Arc<OwnedFd>>,
    waker: Waker,
}

impl Watcher {
    pub fn new(waker: Waker) -> Self {
        let mut watcher = Self { events: None, waker };
        match kernel::open().map(Arc::new) {
            Ok(events) => watcher.waker.listen_to(watcher.events.insert(events).clone()),
            Err(error) => watcher.give_up(&error),
        }
        watcher
    }

    /// Takes all events, so the files must be read after it. Gives whether a file or folder came or went.
    pub fn take_folders_changed(&self) -> bool {
        self.events.as_deref().is_some_and(kernel::take_folders_changed)
    }

    /// Watching a folder again changes nothing, unless it was made anew.
    pub fn watch(&mut self, folders: &Folders, with_marks: bool) {
        let hourlies = Stream::ALL.map(|stream| folders.hourly(stream));
        let dirs = hourlies.iter().flat_map(|hourly| last_days(hourly)).map(|(_, dir)| dir).chain(hourlies.clone());
        self.watch_folders(dirs.chain(with_marks.then(|| folders.data_dir.join(marks::FOLDER))));
    }

    pub fn watch_folders(&mut self, dirs: impl Iterator<Item = PathBuf>) {
        let Some(events) = self.events.clone() else { return };
        let mut failures = dirs.filter_map(|dir| kernel::watch(&events, &dir).err());
        if let Some(error) = failures.find(|error| error.kind() == io::ErrorKind::StorageFull) {
            self.give_up(&error);
        }
    }

    /// The kernel tells of a write only at its end, and a long one can be read meanwhile.
    pub fn expect_more(&self) {
        self.waker.hurry();
    }

    /// The next wait takes this long, whatever is written meanwhile.
    pub fn rest(&self, duration: Duration) {
        self.waker.rest(duration);
    }

    fn give_up(&self, error: &io::Error) {
        if self.waker.poll_often() {
            tracing::warn!(%error, "no file events (see the fs.inotify limits): blocks will be up to 10 ms late");
        }
    }
}

#[cfg(target_os = "linux")]
mod kernel {
    use std::mem::MaybeUninit;

    use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

    use super::{OwnedFd, Path, io};

    pub fn open() -> io::Result<OwnedFd> {
        Ok(inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC)?)
    }

    pub fn watch(events: &OwnedFd, dir: &Path) -> io::Result<()> {
        inotify::add_watch(
            events,
            dir,
            WatchFlags::MODIFY | WatchFlags::CREATE | WatchFlags::DELETE | WatchFlags::MOVE,
        )?;
        Ok(())
    }

    pub fn take_folders_changed(events: &OwnedFd) -> bool {
        let mut buffer = [MaybeUninit::uninit(); 4_096];
        let (mut reader, mut changed) = (inotify::Reader::new(events, &mut buffer), false);
        while let Ok(event) = reader.next() {
            changed |= event.events() != ReadFlags::MODIFY;
            if reader.is_buffer_empty() {
                break;
            }
        }
        changed
    }
}

/// A node runs only on Linux. Elsewhere polling is good enough, for the demo.
#[cfg(not(target_os = "linux"))]
mod kernel {
    use super::{OwnedFd, Path, io};

    pub fn open() -> io::Result<OwnedFd> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn watch(_: &OwnedFd, _: &Path) -> io::Result<()> {
        Ok(())
    }

    pub fn take_folders_changed(_: &OwnedFd) -> bool {
        false
    }
}
