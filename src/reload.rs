//! A value that comes from files, and follows their changes.
//!
//! It compares contents, which also works for a swapped symlink and on a mount that has no file events.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use parking_lot::{Mutex, RwLock};

const POLL_INTERVAL: Duration = Duration::from_millis(400);
const MAX_FILE_MB: u64 = 16;

/// Each file's bytes, or why one cannot be read.
pub type Contents = Result<Vec<Vec<u8>>, String>;
type Parse<T> = Box<dyn Fn(&[Vec<u8>]) -> Result<T> + Send + Sync>;

pub struct Reloaded<T> {
    what: &'static str,
    read: Box<dyn Fn() -> Contents + Send + Sync>,
    parse: Parse<T>,
    /// What was last parsed. It is locked from a read until its value is in force.
    taken: Mutex<Contents>,
    current: RwLock<Arc<T>>,
    is_stale: AtomicBool,
}

impl<T: Send + Sync + 'static> Reloaded<T> {
    /// Fails if the files are bad now. Later, bad files leave the value as it was, and the log says so of `what`.
    pub fn start(
        what: &'static str,
        read: impl Fn() -> Contents + Send + Sync + 'static,
        parse: impl Fn(&[Vec<u8>]) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Arc<Self>> {
        let contents = read().map_err(anyhow::Error::msg)?;
        let current = RwLock::new(Arc::new(parse(&contents)?));
        let (read, parse, taken) = (Box::new(read), Box::new(parse), Mutex::new(Ok(contents)));
        let this = Arc::new(Self { what, read, parse, taken, current, is_stale: false.into() });
        let weak = Arc::downgrade(&this);
        thread::Builder::new()
            .name("reload".into())
            .spawn(move || Self::follow(&weak))
            .context("cannot start a thread")?;
        Ok(this)
    }

    pub fn get(&self) -> Arc<T> {
        self.current.read().clone()
    }

    /// Whether the files are bad, so that the value is an older one.
    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    /// For a caller that has just written the files.
    pub fn reload_now(&self) {
        let mut taken = self.taken.lock();
        *taken = (self.read)();
        self.load(&taken);
    }

    /// Ends when the value is dropped.
    fn follow(this: &Weak<Self>) {
        let mut seen = None;
        loop {
            thread::sleep(POLL_INTERVAL);
            let Some(this) = this.upgrade() else { return };
            let mut taken = this.taken.lock();
            let contents = (this.read)();
            // It waits for the same contents twice, since half of a write can look like a whole file.
            if contents != *taken && seen.as_ref() == Some(&contents) {
                taken.clone_from(&contents);
                this.load(&taken);
            }
            seen = Some(contents);
        }
    }

    fn load(&self, contents: &Contents) {
        let value = contents.as_ref().map_err(|cause| anyhow!("{cause}")).and_then(|files| (self.parse)(files));
        // The old value may be large, so it is dropped after the lock.
        let outcome = value.map(|value| std::mem::replace(&mut *self.current.write(), Arc::new(value)));
        self.is_stale.store(outcome.is_err(), Ordering::Relaxed);
        match outcome {
            Ok(_) => tracing::info!("reloaded {}", self.what),
            Err(error) => tracing::error!("keeping {} from before: {error:#}", self.what),
        }
    }
}

pub fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE_MB << 20).read_to_end(&mut bytes)) {
        Ok(length) if (length as u64) < MAX_FILE_MB << 20 => Ok(bytes),
        Ok(_) => Err(format!("{} is over {MAX_FILE_MB} MB", path.display())),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}
