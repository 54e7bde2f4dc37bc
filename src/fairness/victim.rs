use foldhash::HashMap;

use super::share::ShareId;

/// All places of some kind are taken, and `asker` wants one. Returns the place that should be given up for it.
///
/// Each place comes with the keys that use it. One is given up only if all of those hold at least two more places than
/// the asker does, so that two keys never take one from each other in turn. Of equals, it is the last.
pub fn pick_victim<P>(asker: ShareId, places: Vec<(P, Vec<ShareId>)>) -> Option<P> {
    let mut held: HashMap<ShareId, usize> = HashMap::default();
    places.iter().flat_map(|(_, users)| users).for_each(|&user| *held.entry(user).or_default() += 1);
    let least_to_lose = held.get(&asker).unwrap_or(&0) + 2;
    let ranked =
        places.into_iter().filter_map(|(place, users)| Some((users.iter().map(|user| held[user]).min()?, place)));
    ranked.filter(|&(count, _)| count >= least_to_lose).max_by_key(|&(count, _)| count).map(|(_, place)| place)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fairness::Shares;

    #[test]
    fn the_key_that_holds_most_loses_a_place_of_its_own() {
        let [a, b, c] = Shares::default().named(["a", "b", "c"]).map(|share| share.id);
        let places = || vec![(1, vec![b]), (2, vec![b]), (3, vec![a, b]), (4, vec![a])];
        assert_eq!([a, b, c].map(|asker| pick_victim(asker, places())), [None, None, Some(2)]);
    }
}
