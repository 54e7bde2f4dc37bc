//! One side's prices, in order.
//!
//! A block finds the processor's caches cold, and nearly all its changes lie near the best price. A B-tree misses the
//! cache all the way down for each. Here the best prices sit together at the end of the last of some short vectors.

use crate::values::{Decimal, Side};

const MAX_RUNGS: usize = 64;

/// Never empty, and worst price first.
#[derive(Clone)]
struct Section<T> {
    /// The boundary with the section before: a price that is worse than this belongs there.
    floor: Decimal,
    rungs: Vec<(Decimal, T)>,
}

#[derive(Clone)]
pub struct Ladder<T> {
    side: Side,
    sections: Vec<Section<T>>,
}

impl<T> Ladder<T> {
    pub fn new(side: Side) -> Self {
        Self { side, sections: Vec::new() }
    }

    /// Best first.
    pub fn iter(&self) -> impl Iterator<Item = &(Decimal, T)> {
        self.sections.iter().rev().flat_map(|section| section.rungs.iter().rev())
    }

    pub fn get(&self, px: Decimal) -> Option<&T> {
        let (section, rung) = self.locate(px);
        Some(&self.sections.get(section)?.rungs[rung.ok()?].1)
    }

    pub fn get_mut(&mut self, px: Decimal) -> Option<&mut T> {
        let (section, rung) = self.locate(px);
        Some(&mut self.sections.get_mut(section)?.rungs[rung.ok()?].1)
    }

    pub fn get_or_insert(&mut self, px: Decimal, value: T) -> &mut T {
        let (mut section, mut rung) = match self.locate(px) {
            (section, Ok(rung)) => return &mut self.sections[section].rungs[rung].1,
            (section, Err(rung)) => (section, rung),
        };
        match self.sections.get_mut(section) {
            None => self.sections.push(Section { floor: px, rungs: Vec::new() }),
            Some(Section { rungs, .. }) if rungs.len() == MAX_RUNGS => {
                let better = rungs.split_off(MAX_RUNGS / 2);
                self.sections.insert(section + 1, Section { floor: better[0].0, rungs: better });
                if rung > MAX_RUNGS / 2 {
                    (section, rung) = (section + 1, rung - MAX_RUNGS / 2);
                }
            }
            Some(_) => {}
        }
        &mut self.sections[section].rungs.insert_mut(rung, (px, value)).1
    }

    pub fn remove(&mut self, px: Decimal) {
        let (section, Ok(rung)) = self.locate(px) else { return };
        let rungs = &mut self.sections[section].rungs;
        rungs.remove(rung);
        if rungs.is_empty() {
            self.sections.remove(section);
        } else if rungs.len() < rungs.capacity() / 8 {
            rungs.shrink_to(2 * rungs.len());
        }
    }

    /// The same prices with no slack.
    pub fn compact(self) -> Self {
        let mut rungs = self.sections.into_iter().flat_map(|section| section.rungs).peekable();
        let sections = std::iter::from_fn(|| {
            let mut section = Section { floor: rungs.peek()?.0, rungs: Vec::with_capacity(MAX_RUNGS / 2) };
            section.rungs.extend(rungs.by_ref().take(MAX_RUNGS / 2));
            Some(section)
        });
        Self { side: self.side, sections: sections.collect() }
    }

    /// The price's section, and its rung there or the place for one.
    fn locate(&self, px: Decimal) -> (usize, Result<usize, usize>) {
        let reaches = |other: Decimal| self.side.best_first(px, other).is_le();
        let section = match self.sections.split_last() {
            None => return (0, Err(0)),
            Some((last, others)) if reaches(last.floor) => others.len(),
            Some((_, others)) => {
                others.get(1..).map_or(0, |rest| rest.partition_point(|section| reaches(section.floor)))
            }
        };
        let rungs = &self.sections[section].rungs;
        match rungs.iter().rposition(|&(other, _)| reaches(other)) {
            Some(rung) if rungs[rung].0 == px => (section, Ok(rung)),
            below => (section, Err(below.map_or(0, |rung| rung + 1))),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_tree() {
        for (seed, side) in (0..20).zip(Side::BOTH.into_iter().cycle()) {
            let (mut rng, mut ladder, mut tree) = (fastrand::Rng::with_seed(seed), Ladder::new(side), BTreeMap::new());
            // It grows, and then shrinks until sections vanish.
            for step in 0..6_000 {
                let px = Decimal::parse(rng.u32(..500).to_string()).unwrap();
                if rng.u32(..100) < if step % 3_000 < 1_000 { 80 } else { 2 } {
                    assert_eq!(ladder.get_or_insert(px, step), tree.entry(px).or_insert(step), "seed {seed}");
                } else {
                    assert_eq!(ladder.get(px), tree.remove(&px).as_ref(), "seed {seed}");
                    ladder.remove(px);
                }
                if step % 250 == 0 {
                    let mut expected: Vec<_> = tree.clone().into_iter().collect();
                    expected.sort_by(|a, b| side.best_first(a.0, b.0));
                    assert!(ladder.iter().eq(&expected), "seed {seed}");
                }
                if step == 3_500 {
                    ladder = ladder.compact();
                }
            }
        }
    }
}
