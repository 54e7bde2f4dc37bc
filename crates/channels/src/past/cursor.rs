//! One subscription's way through the blocks that it missed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use hypergate_core::{ByStream, Gap, Height, Millis, Stamp};

use super::lane::Lane;
use super::pages::Page;
use super::store::Store;
use crate::error::Error;
use crate::message::Extent;
use crate::publication::Publication;

/// A subscriber that is at most this many blocks behind gets them with its view.
const NEAR_BLOCKS: Height = 16;

#[derive(Clone)]
pub struct Cursor {
    /// For each lane, the last block that was taken.
    positions: Vec<(Lane, Height)>,
    pace: Pace,
    /// Blocks up to this time are passed over. It is cleared at the first later one.
    not_before: Option<Millis>,
    /// For each stream, the end of the last gap given. One gap can span several pages.
    reported: ByStream<Height>,
    /// The last block given, or the start with no time.
    stamp: Stamp,
}

/// How far a cursor may go.
#[derive(Clone, Copy)]
pub enum Pace {
    /// As far as all of its lanes have come.
    Together,
    /// To the last block that was published with all its streams, which may have left out a stalled one.
    WholeBlocks,
    /// In each lane as far as that has come.
    Apart,
}

/// One step of a replay.
pub enum Replayed {
    Gap(Gap),
    /// What the subscriber's lanes have of one block.
    Block(Vec<Arc<Publication>>, Extent),
}

/// The next stretch of blocks. Whatever is not taken from it will come again.
#[derive(Default)]
pub struct Missed {
    steps: VecDeque<Step>,
    pages: Vec<Arc<Page>>,
    /// Whether there were already blocks after these.
    pub is_followed: bool,
}

enum Step {
    Gap(Gap),
    Block(Vec<(Lane, Arc<Publication>)>, Extent),
    Reached(Lane, Height),
}

impl Missed {
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Whether every block and gap has been taken.
    pub fn is_spent(&self) -> bool {
        self.steps.iter().all(|step| matches!(step, Step::Reached(..)))
    }

    /// The size of all the messages that have been made of its pages, and stay with them.
    pub fn shared_bytes(&self) -> usize {
        let contents = self.pages.iter().filter_map(|page| page.contents.get()?.as_ref().ok());
        contents.flat_map(|contents| &contents.publications).map(|publication| publication.shared_bytes()).sum()
    }

    /// Counts more such messages.
    pub fn charge(&self, store: &Store, bytes: usize) {
        self.pages.iter().take(1).for_each(|page| store.charge(page, bytes));
    }
}

impl Cursor {
    pub(crate) fn new(positions: Vec<(Lane, Height)>, pace: Pace, not_before: Option<Millis>) -> Self {
        let stamp = Stamp::new(positions.iter().map(|&(_, height)| height).min().unwrap_or(0), 0);
        Self { positions, pace, not_before, reported: ByStream::default(), stamp }
    }

    /// The subscriber has everything up to this block.
    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// A gap ahead that is known without reading anything.
    pub fn known_gap(&self, store: &Store) -> Option<Gap> {
        let is_ahead = |gap: &&Gap| {
            self.positions.iter().any(|&(lane, at)| lane.stream() == gap.stream && gap.overlaps(at, Height::MAX))
        };
        store.recent().gaps.iter().find(is_ahead).copied()
    }

    /// For each lane, the last block that can be taken.
    fn limits(&self, store: &Store) -> Vec<Stamp> {
        let mut recent = store.recent();
        let throughs: Vec<_> = self.positions.iter().map(|&(lane, _)| recent.ring(lane).through).collect();
        let lowest = throughs.iter().copied().min_by_key(|stamp| stamp.height).unwrap_or_default();
        let common = match self.pace {
            Pace::Together => lowest,
            Pace::WholeBlocks => recent.whole,
            Pace::Apart => return throughs,
        };
        throughs.into_iter().map(|own| if own.height < common.height { own } else { common }).collect()
    }

    /// Whether the rest is little, and in memory.
    pub fn is_near(&self, store: &Store) -> bool {
        let limits = self.limits(store);
        let is_due = self.not_before.is_none_or(|time| limits.iter().any(|limit| limit.time >= time));
        let mut recent = store.recent();
        let mut lanes = self.positions.iter().zip(limits);
        is_due && lanes.all(|(&(lane, at), limit)| at >= recent.ring(lane).after && at + NEAR_BLOCKS >= limit.height)
    }

    /// The next page's worth. It is empty if there is no more for now, and blocks unless that is in memory.
    pub fn fetch(&self, store: &Store) -> Result<Missed, Error> {
        let limits = self.limits(store);
        let lowest = limits.iter().map(|limit| limit.height).min().unwrap_or(0);
        let behind = self.positions.iter().zip(limits).filter(|((_, at), limit)| *at < limit.height);
        let pages: Vec<_> = behind.map(|(&(lane, at), limit)| (lane, at, limit.height, store.page(lane, at))).collect();
        let end = pages.iter().map(|(.., limit, page)| page.through.min(*limit)).min().unwrap_or(0);

        let mut steps: BTreeMap<Height, (Vec<Gap>, Vec<_>)> = BTreeMap::new();
        for &(lane, at, _, ref page) in &pages {
            let contents = page.contents.wait().as_ref().map_err(Error::clone)?;
            let known: Vec<_> = store.recent().gaps.iter().filter(|gap| gap.stream == lane.stream()).copied().collect();
            for gap in known.iter().chain(&contents.gaps).filter(|gap| gap.overlaps(at, end)) {
                steps.entry(gap.after.max(at) + 1).or_default().0.push(*gap);
            }
            for publication in contents.publications.iter().filter(|it| (at + 1..=end).contains(&it.stamp.height)) {
                steps.entry(publication.stamp.height).or_default().1.push((lane, publication.clone()));
            }
        }
        let steps = steps.into_iter().flat_map(|(height, (gaps, parts))| {
            gaps.into_iter().map(Step::Gap).chain([Step::Block(parts, Extent::of(height, lowest))])
        });
        let reached = pages.iter().map(|&(lane, ..)| Step::Reached(lane, end));
        let is_followed = pages.iter().any(|&(_, _, limit, _)| end < limit);
        Ok(Missed {
            steps: steps.chain(reached).collect(),
            is_followed,
            pages: pages.into_iter().map(|(.., page)| page).collect(),
        })
    }

    /// All that is left. Call it on the book thread, for a cursor that [`is_near`](Self::is_near).
    pub(crate) fn fetch_rest(&self, store: &Store) -> Result<Missed, Error> {
        let (mut ahead, mut rest) = (self.clone(), Missed::default());
        loop {
            let missed = ahead.fetch(store)?;
            if missed.is_empty() {
                return Ok(rest);
            }
            for step in &missed.steps {
                if let &Step::Reached(lane, height) = step {
                    ahead.reach(lane, height);
                }
            }
            rest.steps.extend(missed.steps);
        }
    }

    pub fn take(&mut self, missed: &mut Missed) -> Option<Replayed> {
        loop {
            match missed.steps.pop_front()? {
                Step::Reached(lane, height) => self.reach(lane, height),
                Step::Gap(gap) if gap.before <= self.reported[gap.stream] => {}
                Step::Gap(gap) => {
                    self.reported[gap.stream] = gap.before;
                    return Some(Replayed::Gap(gap));
                }
                Step::Block(parts, extent) => {
                    let Some(stamp) = parts.first().map(|(_, part)| part.stamp) else { continue };
                    parts.iter().for_each(|&(lane, _)| self.reach(lane, stamp.height));
                    self.stamp = self.stamp.later(stamp);
                    self.not_before.take_if(|time| *time < stamp.time);
                    if self.not_before.is_none() {
                        return Some(Replayed::Block(parts.into_iter().map(|(_, part)| part).collect(), extent));
                    }
                }
            }
        }
    }

    fn reach(&mut self, lane: Lane, height: Height) {
        self.positions.iter_mut().filter(|(own, _)| *own == lane).for_each(|(_, at)| *at = height.max(*at));
    }
}
