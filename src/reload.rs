//! A value that comes from files, and follows their changes.
//!
//! It compares contents, which also works for a swapped symlink and on a mount that has no file events.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use parking_lot::RwLock;

const POLL_INTERVAL: Duration = Duration::from_millis(400);
const MAX_FILE_MB: u64 = 16;

/// Each file's bytes, or why one cannot be read.
type Contents = Result<Vec<Vec<u8>>, String>;

pub struct Reloaded<T> {
    current: RwLock<Arc<T>>,
    is_stale: AtomicBool,
}

impl<T: Send + Sync + 'static> Reloaded<T> {
    /// Fails if the files are bad now. Later, bad files leave the value as it was, and the log says so of `what`.
    pub fn start(
        what: &'static str,
        paths: Vec<PathBuf>,
        parse: impl Fn(&[Vec<u8>]) -> Result<T> + Send + 'static,
    ) -> Result<Arc<Self>> {
        let load = move |contents: &Contents| parse(contents.as_ref().map_err(|cause| anyhow!("{cause}"))?);
        let contents = read_all(&paths);
        let this = Arc::new(Self { current: RwLock::new(Arc::new(load(&contents)?)), is_stale: false.into() });
        let weak = Arc::downgrade(&this);
        let following = move || Self::follow(&weak, what, &paths, contents, load);
        thread::Builder::new().name("reload".into()).spawn(following).context("cannot start a thread")?;
        Ok(this)
    }

    pub fn get(&self) -> Arc<T> {
        self.current.read().clone()
    }

    /// Whether the files are bad, so that the value is an older one.
    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    /// Ends when the value is dropped.
    fn follow(
        this: &Weak<Self>,
        what: &str,
        paths: &[PathBuf],
        mut taken: Contents,
        load: impl Fn(&Contents) -> Result<T>,
    ) {
        let mut seen = taken.clone();
        loop {
            thread::sleep(POLL_INTERVAL);
            let Some(this) = this.upgrade() else { return };
            let before = std::mem::replace(&mut seen, read_all(paths));
            // It waits for the same contents twice, since half of a write can look like a whole file.
            if seen == taken || seen != before {
                continue;
            }
            taken = before;
            let outcome = load(&taken).map(|value| *this.current.write() = Arc::new(value));
            this.is_stale.store(outcome.is_err(), Ordering::Relaxed);
            match outcome {
                Ok(()) => tracing::info!("reloaded {what}"),
                Err(error) => tracing::error!("keeping {what} from before: {error:#}"),
            }
        }
    }
}

fn read_all(paths: &[PathBuf]) -> Contents {
    paths.iter().map(|path| read(path)).collect()
}

pub fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE_MB << 20).read_to_end(&mut bytes)) {
        Ok(length) if (length as u64) < MAX_FILE_MB << 20 => Ok(bytes),
        Ok(_) => Err(format!("{} is over {MAX_FILE_MB} MB", path.display())),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}
