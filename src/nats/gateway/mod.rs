//! NATS as a [`Source`]. A thread of its own reads and decompresses, so that busy sockets do not delay a block.

mod archive;
mod follower;
mod tail;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use anyhow::Result;
use tokio::runtime;
use tokio::sync::mpsc;
use tokio_util::sync::{CancellationToken, DropGuard};

use self::archive::NatsArchive;
use self::follower::{Follower, Item};
use super::link::{Access, Link};
use super::message::Marks;
use crate::domain::{Archive, Batch, Block, Height, Stream};
use crate::metrics::Metrics;
use crate::source::{Doorbell, Next, Source};

/// How far the follower may read ahead of the engine.
const MAX_ITEMS: usize = 8;

/// What the source, its follower and its archive share.
#[derive(Default)]
struct Shared {
    link: OnceLock<Link>,
    /// The books must come from a snapshot that is at least this high.
    least_snapshot: AtomicU64,
}

pub struct NatsSource {
    shared: Arc<Shared>,
    runtime: runtime::Handle,
    items: mpsc::Receiver<Item>,
    optional: VecDeque<Batch>,
    written: Marks,
    /// `None` once the follower has reached the log's end.
    waiting: Option<String>,
    /// The lowest snapshot that would replace what was given last.
    replacement: Height,
    /// The follower has read on past a block that did not fit.
    is_distrusted: bool,
    _following: DropGuard,
}

impl NatsSource {
    /// NATS need not be up.
    pub fn start(access: Access, doorbell: Doorbell, metrics: &Metrics) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (shared, stop) = (Arc::<Shared>::default(), CancellationToken::new());
        let scraped = shared.clone();
        metrics.on_scrape(move |scrape| Link::report(scraped.link.get(), scrape));
        let (sender, items) = mpsc::channel(MAX_ITEMS);
        let follower = Follower::new(shared.clone(), sender, doorbell);
        let source = Self {
            shared,
            runtime: runtime.handle().clone(),
            items,
            optional: VecDeque::new(),
            written: Marks::new(),
            waiting: Some("connecting to NATS".into()),
            replacement: 0,
            is_distrusted: false,
            _following: stop.clone().drop_guard(),
        };
        let follow = move || runtime.block_on(stop.run_until_cancelled(follower.run(access)));
        thread::Builder::new().name("nats".into()).spawn(follow)?;
        Ok(source)
    }
}

impl Source for NatsSource {
    fn poll(&mut self) -> Next {
        let Ok(item) = self.items.try_recv() else {
            return match &self.waiting {
                Some(what) => Next::Waiting(what.clone()),
                None if self.is_distrusted => Next::Waiting("waiting for a snapshot".into()),
                None => Next::Drained { stalled: None },
            };
        };
        match item {
            Item::Events { block, optional } => {
                self.optional.extend(optional);
                match block {
                    Some(block) if self.is_distrusted => return Next::Passed(statuses_of(block)),
                    Some(block) => {
                        self.replacement = block.stamp.height;
                        return Next::Block(block);
                    }
                    None => {}
                }
            }
            Item::Reset(books) => {
                (self.replacement, self.is_distrusted) = (books.stamp.height.saturating_add(1), false);
                return Next::Reset(books);
            }
            Item::Passed(batch) => return Next::Passed(batch),
            Item::Doubt(cause) => return Next::Doubt(cause),
            Item::Written(written) => self.written = written,
            Item::Waiting(what) => self.waiting = what,
        }
        Next::Busy
    }

    fn poll_optional(&mut self) -> Option<Batch> {
        self.optional.pop_front()
    }

    fn distrust(&mut self) {
        self.is_distrusted = true;
        self.shared.least_snapshot.fetch_max(self.replacement, Ordering::Relaxed);
    }

    fn has(&self, stream: Stream) -> bool {
        !Stream::OPTIONAL.contains(&stream) || self.written.contains_key(&stream.into())
    }

    fn archive(&self) -> Arc<dyn Archive> {
        Arc::new(NatsArchive { shared: self.shared.clone(), runtime: self.runtime.clone() })
    }
}

fn statuses_of(block: Block) -> Batch {
    Batch { stream: Stream::Statuses, stamp: block.stamp, events: block.statuses }
}
