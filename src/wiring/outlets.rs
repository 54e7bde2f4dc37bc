//! Everything that takes the book thread's publications.

use std::sync::Arc;

use hypergate_channels::Publication;
use hypergate_core::{ByStream, Stream};
use parking_lot::Mutex;

use crate::delivery::Shards;
use crate::engine::{BlockTimer, Listener};
use crate::metrics::{Metrics, Scrape};
use crate::upstream::Accounts;

pub struct Outlets {
    shards: Arc<Shards>,
    accounts: Option<Arc<Accounts>>,
    faults: Arc<Mutex<StreamFaults>>,
}

#[derive(Default)]
struct StreamFaults {
    gaps: ByStream<u64>,
    stalled: Vec<Stream>,
}

impl Outlets {
    pub fn new(shards: Arc<Shards>, accounts: Option<Arc<Accounts>>, metrics: &Metrics) -> Self {
        let faults = Arc::<Mutex<StreamFaults>>::default();
        let scraped = faults.clone();
        metrics.on_scrape(move |scrape| scraped.lock().report(scrape));
        Self { shards, accounts, faults }
    }
}

impl Listener for Outlets {
    fn publish(&mut self, publication: &Arc<Publication>, timer: Option<&Arc<BlockTimer>>) {
        self.shards.publish(publication, timer);
        if let Some((accounts, update)) = self.accounts.as_ref().zip(publication.update()) {
            accounts.notice(update);
        }
        if let Some(gap) = publication.gap() {
            self.faults.lock().gaps[gap.stream] += 1;
        }
        if let Some(status) = publication.status() {
            self.faults.lock().stalled.clone_from(&status.stalled);
        }
    }

    fn is_busy_with_diffs_alone(&self) -> bool {
        self.shards.are_busy_with_diffs_alone()
    }

    fn lose(&mut self) {
        self.shards.lose();
    }
}

impl StreamFaults {
    fn report(&self, scrape: &mut Scrape) {
        let gaps = Stream::ALL.map(|stream| (stream.name(), self.gaps[stream]));
        scrape.counters("gaps", "Times that events were lost from one of the node's streams", "stream", gaps);
        let stalled = Stream::ALL.map(|stream| (stream.name(), self.stalled.contains(&stream).into()));
        scrape.gauges("stream_stalled", "Whether a stream is silent while others go on", "stream", stalled);
    }
}
