use std::ops::Range;

/// The positions of a list's items, grouped by a key such as their coin or their user.
pub struct Groups<K> {
    /// Sorted by key. Each range is a part of `positions`.
    keys: Vec<(K, Range<u32>)>,
    positions: Vec<u32>,
}

impl<K: Ord> Groups<K> {
    /// Takes each item's key, in the list's order. An item with no key is in no group.
    pub fn new(keys: impl IntoIterator<Item = Option<K>>) -> Self {
        // Neighbours often share their key, so there are far fewer runs to sort than items.
        let mut runs: Vec<(K, Range<u32>)> = Vec::new();
        for (key, at) in keys.into_iter().zip(0..).filter_map(|(key, at)| Some((key?, at))) {
            match runs.last_mut() {
                Some((last, run)) if *last == key && run.end == at => run.end += 1,
                _ => runs.push((key, at..at + 1)),
            }
        }
        runs.sort_unstable_by(|a, b| (&a.0, a.1.start).cmp(&(&b.0, b.1.start)));

        let count = runs.iter().map(|(_, run)| run.len()).sum();
        let mut groups = Self { keys: Vec::new(), positions: Vec::with_capacity(count) };
        for (key, run) in runs {
            let start = groups.positions.len() as u32;
            groups.positions.extend(run);
            let end = groups.positions.len() as u32;
            match groups.keys.last_mut() {
                Some((last, range)) if *last == key => range.end = end,
                _ => groups.keys.push((key, start..end)),
            }
        }
        groups
    }

    /// The same groups under other keys, which must differ from each other too.
    pub(crate) fn with_keys<L: Ord>(self, mut rename: impl FnMut(K) -> L) -> Groups<L> {
        let mut keys: Vec<_> = self.keys.into_iter().map(|(key, range)| (rename(key), range)).collect();
        keys.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Groups { keys, positions: self.positions }
    }

    /// Each key with its positions, sorted by key.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &[u32])> {
        self.keys.iter().map(|(key, range)| (key, self.positions_at(range)))
    }

    /// The positions of the items with this key, in rising order.
    pub fn get(&self, key: &K) -> &[u32] {
        let found = self.keys.binary_search_by(|(other, _)| other.cmp(key));
        found.map_or(&[], |at| self.positions_at(&self.keys[at].1))
    }

    /// The positions of the items with any of these sorted keys, in rising order.
    pub fn get_all(&self, keys: &[K]) -> Vec<u32> {
        let mut positions = Vec::new();
        if keys.len() <= self.keys.len() {
            keys.iter().for_each(|key| positions.extend(self.get(key)));
        } else {
            let wanted = self.iter().filter(|(key, _)| keys.binary_search(key).is_ok());
            wanted.for_each(|(_, found)| positions.extend(found));
        }
        positions.sort_unstable();
        positions
    }

    /// The first key that does not sort before `from`.
    pub fn first_key_from(&self, from: &K) -> Option<&K> {
        self.keys.get(self.keys.partition_point(|(key, _)| key < from)).map(|(key, _)| key)
    }

    fn positions_at(&self, range: &Range<u32>) -> &[u32] {
        &self.positions[range.start as usize..range.end as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_keep_their_order_within_and_across_groups() {
        let groups = Groups::new([Some('b'), None, Some('a'), Some('d'), Some('b')]);
        assert_eq!(Vec::from_iter(groups.iter()), [(&'a', &[2][..]), (&'b', &[0, 4]), (&'d', &[3])]);
        assert_eq!(groups.get(&'c'), [0; 0]);
        assert_eq!(groups.get_all(&['a', 'b']), [0, 2, 4]);
        assert_eq!(groups.get_all(&['a', 'b', 'c', 'x', 'y']), [0, 2, 4]);
        assert_eq!(['a', 'c', 'e'].map(|from| groups.first_key_from(&from)), [Some(&'a'), Some(&'d'), None]);
    }

    #[test]
    fn an_item_with_no_key_ends_a_run() {
        let groups = Groups::new([Some('b'), Some('b'), None, Some('b'), Some('a'), Some('a'), Some('b')]);
        assert_eq!(Vec::from_iter(groups.iter()), [(&'a', &[4, 5][..]), (&'b', &[0, 1, 3, 6])]);
    }
}
