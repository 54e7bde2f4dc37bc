//! Rings the engine when the node writes.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::HashMap;
use notify::event::ModifyKind;
use notify::{Config, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _};

use super::folders::Folders;
use crate::domain::Stream;
use crate::source::Doorbell;

/// Only makes things quick. The engine polls too, since mounts in containers lose events.
pub struct Watcher {
    events: Option<RecommendedWatcher>,
    /// Each folder's inode, since one that is made anew must be watched anew.
    watched: HashMap<PathBuf, u64>,
    folders_changed: Arc<AtomicBool>,
}

impl Watcher {
    pub fn new(doorbell: Doorbell) -> Self {
        let folders_changed = Arc::new(AtomicBool::new(false));
        let changed = folders_changed.clone();
        let on_event = move |event: notify::Result<notify::Event>| {
            if !event.is_ok_and(|event| matches!(event.kind, EventKind::Modify(ModifyKind::Data(_)))) {
                changed.store(true, Ordering::Release);
            }
            doorbell.ring();
        };
        let events = RecommendedWatcher::new(on_event, Config::default().with_event_kinds(EventKindMask::CORE));
        let events =
            events.inspect_err(|error| tracing::warn!(%error, "no file events: blocks will be up to 100 ms late"));
        Self { events: events.ok(), watched: HashMap::default(), folders_changed }
    }

    /// Whether a file or folder came or went since the last call.
    pub fn take_folders_changed(&self) -> bool {
        self.folders_changed.load(Ordering::Relaxed) && self.folders_changed.swap(false, Ordering::Acquire)
    }

    pub fn watch(&mut self, folders: &Folders) {
        let Some(events) = &mut self.events else { return };
        for dir in Stream::ALL.map(|stream| folders.hourly(stream)) {
            let Ok(inode) = fs::metadata(&dir).map(|metadata| metadata.ino()) else {
                self.watched.remove(&dir);
                continue;
            };
            if self.watched.insert(dir.clone(), inode) != Some(inode)
                && let Err(error) = events.watch(&dir, RecursiveMode::Recursive)
            {
                tracing::warn!(%error, "no file events from {}: blocks will be up to 100 ms late", dir.display());
            }
        }
    }
}
