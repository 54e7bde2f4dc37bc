//! Past publications: the book thread adds to them, and any thread reads them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use hypergate_core::update::{PastDiffs, Update};
use hypergate_core::{Batch, ByStream, Cause, Gap, Height, History, Item, Stamp, Stream};
use parking_lot::{Mutex, MutexGuard};

use super::lane::Lane;
use super::pages::{Contents, Page, Pages};
use super::recent::Ring;
use crate::error::Error;
use crate::publication::{Content, Kind, Publication};

/// Older ones are found again in the source, if they show there.
const MAX_GAPS: usize = 1_024;

pub struct Store {
    pub(crate) source: Arc<dyn History>,
    /// Taken before `pages`.
    recent: Mutex<Recent>,
    pages: Mutex<Pages>,
}

pub(crate) struct Recent {
    rings: BTreeMap<Lane, Ring>,
    /// Those that any client has shown that it will resume.
    resumed: BTreeSet<Lane>,
    pub gaps: VecDeque<Gap>,
    pub is_written: ByStream<bool>,
    /// The last block that was published with all its streams together.
    pub whole: Stamp,
    /// How often some or all books were given up or replaced.
    pub book_faults: u64,
}

impl Recent {
    pub fn ring(&mut self, lane: Lane) -> &mut Ring {
        self.rings.entry(lane).or_insert_with(|| Ring::new(lane, Stamp::default()))
    }

    pub fn through(&mut self, stream: Stream) -> Stamp {
        self.ring(Lane::Node(stream)).through
    }

    pub fn add_gap(&mut self, gap: Gap) {
        self.gaps.drain(..self.gaps.len().saturating_sub(MAX_GAPS));
        self.gaps.push_back(gap);
    }
}

impl Store {
    /// The pages take at most `max_page_bytes`.
    pub fn new(source: Arc<dyn History>, max_page_bytes: usize) -> Self {
        let (rings, resumed, gaps, is_written, whole, book_faults) = Default::default();
        let recent = Mutex::new(Recent { rings, resumed, gaps, is_written, whole, book_faults });
        Self { source, recent, pages: Mutex::new(Pages::new(max_page_bytes)) }
    }

    /// Whether the source has this stream.
    pub fn is_written(&self, stream: Stream) -> bool {
        self.recent().is_written[stream]
    }

    /// From now on it keeps more of what subscribers to these kinds can miss.
    pub fn expect_resumes(&self, kinds: &[Kind]) {
        self.recent().resumed.extend(Lane::of(kinds));
    }

    pub(crate) fn recent(&self) -> MutexGuard<'_, Recent> {
        self.recent.lock()
    }

    pub(crate) fn replace(&self, lane: Lane, ring: Ring) {
        let mut recent = self.recent();
        *recent.ring(lane) = ring;
        self.pages.lock().forget_above(lane, 0);
    }

    pub(crate) fn push(&self, lane: Lane, stamp: Stamp, content: Content) {
        let mut recent = self.recent();
        let max_bytes = lane.recent_bytes(recent.resumed.contains(&lane));
        let ring = recent.ring(lane);
        ring.max_bytes = max_bytes;
        ring.push(stamp, content);
        if stamp.height <= ring.through.height {
            self.pages.lock().forget_above(lane, stamp.height.saturating_sub(1));
        }
    }

    pub(crate) fn advance(&self, stream: Stream, stamp: Stamp) {
        let mut recent = self.recent();
        for lane in Lane::all().filter(|lane| lane.stream() == stream) {
            let ring = recent.ring(lane);
            ring.through = ring.through.later(stamp);
        }
    }

    /// Call it about once a second.
    pub(crate) fn sweep(&self) {
        self.pages.lock().sweep();
    }

    /// Counts the messages that were made of a page.
    pub(super) fn charge(&self, page: &Page, bytes: usize) {
        if bytes > 0 {
            page.bytes.fetch_add(bytes, Ordering::Relaxed);
            self.pages.lock().trim();
        }
    }

    /// The page with the block after `height`, which the lane must have reached. It blocks unless that is in memory.
    pub(crate) fn page(&self, lane: Lane, height: Height) -> Arc<Page> {
        let mut recent = self.recent();
        let ring = recent.ring(lane);
        let bounds = if height < ring.after { (0, ring.after) } else { (ring.after, ring.through.height) };
        let page = self.pages.lock().get(lane, height, bounds);
        if page.contents.get().is_some() {
            return page;
        }
        let kept = ring.above(page.after).take_while(|(stamp, _)| stamp.height <= page.through).cloned();
        let kept: Option<Vec<_>> = (page.after >= ring.after).then(|| kept.collect());
        drop(recent);

        page.contents.get_or_init(|| {
            let contents = match kept {
                Some(kept) => Contents { publications: kept.into_iter().map(past).collect(), gaps: Vec::new() },
                None => self.read(lane, &page)?,
            };
            page.bytes.fetch_add(contents.publications.iter().map(|it| it.bytes()).sum(), Ordering::Relaxed);
            Ok(contents)
        });
        self.pages.lock().trim();
        page
    }

    fn read(&self, lane: Lane, page: &Page) -> Result<Contents, Error> {
        let Lane::Node(stream) = lane else { return Err(Error::unavailable("they are no longer kept")) };
        let mut contents = Contents::default();
        for item in self.source.read(&[stream], page.after, page.through) {
            match item.map_err(Error::unavailable)? {
                Item::Gap(gap) if gap.cause == Cause::Unwritten => return Err(Error::Behind),
                Item::Gap(gap) => contents.gaps.push(gap),
                Item::Batch(batch) => {
                    let (content, loss) = parse(&batch);
                    contents.gaps.extend(loss);
                    contents.publications.extend(content.map(|content| past((batch.stamp, content))));
                }
            }
        }
        Ok(contents)
    }
}

fn past((stamp, content): (Stamp, Content)) -> Arc<Publication> {
    Arc::new(Publication::past(content, stamp))
}

fn parse(batch: &Batch) -> (Option<Content>, Option<Gap>) {
    if batch.stream == Stream::Diffs {
        let diffs = PastDiffs::parse(batch).map(|diffs| Content::PastDiffs(diffs.into()));
        let loss = diffs.is_none().then(|| Gap::within(batch.stream, batch.stamp.height, "a diff cannot be read"));
        return (diffs, loss);
    }
    let update = Update::of_events(batch);
    let loss = update.as_ref().and_then(Update::loss);
    (update.map(Content::Update), loss)
}

#[cfg(test)]
mod tests {
    use hypergate_core::Past;
    use hypergate_core::update::Statuses;

    use super::*;

    struct NoPast;

    impl History for NoPast {
        fn read(&self, _: &[Stream], _: Height, _: Height) -> Past<Item> {
            Box::new(std::iter::empty())
        }

        fn start(&self, _: Stream) -> Result<Height, hypergate_core::Error> {
            Ok(0)
        }

        fn stamp_after(&self, _: Stream, _: Height) -> Result<Option<Stamp>, hypergate_core::Error> {
            Ok(None)
        }
    }

    #[test]
    fn more_is_kept_only_of_what_a_client_will_resume() {
        let text = bytes::Bytes::from(format!("[]{}\n", " ".repeat(1 << 20)));
        for (kind, kept) in [(Kind::Fills, 16), (Kind::Orders, 63)] {
            let (store, lane) = (Store::new(Arc::new(NoPast), 0), Lane::Node(Stream::Statuses));
            store.expect_resumes(&[kind]);
            for stamp in (1..=100).map(|height| Stamp::new(height, 0)) {
                let statuses = Statuses::parse(&Batch { stream: Stream::Statuses, stamp, events: text.clone() });
                store.push(lane, stamp, Content::Update(Update::Statuses(statuses.into())));
            }
            assert_eq!(store.recent().ring(lane).after, 100 - kept);
        }
    }
}
