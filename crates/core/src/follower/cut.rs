//! How much of a half-written block can be shown as a book.

use foldhash::{HashMap, HashSet};

use crate::book::{Book, Books};
use crate::events::{Change, Diff, Status};
use crate::values::{Coin, Decimal, Side};

/// How many of the diffs and of the statuses can go out, so that each new order comes together with its status.
///
/// The two are in different files, and either can be read first. Some orders have no status, and some that open never
/// rest. Both files are in the order of execution, so a later pair shows that such a one has no partner.
pub fn paired(diffs: &[Diff], statuses: &[Status]) -> (usize, usize) {
    let is_new = |diff: &Diff| matches!(diff.change, Change::New { .. });
    let may_rest = |status: &Status| status.is_triggered() || status.is_open() && !status.order.is_trigger();

    let opened = statuses.iter().enumerate().filter(|(_, status)| may_rest(status));
    let opened: HashMap<u64, usize> = opened.map(|(place, status)| (status.order.oid(), place)).collect();
    let (mut diff_count, mut status_count) = (0, 0);
    for (place, diff) in diffs.iter().enumerate().filter(|(_, diff)| is_new(diff)) {
        if let Some(status_place) = opened.get(&diff.oid) {
            (diff_count, status_count) = (place + 1, status_count.max(status_place + 1));
        }
    }
    diff_count += diffs[diff_count..].iter().take_while(|diff| !is_new(diff)).count();
    status_count += statuses[status_count..].iter().take_while(|status| !may_rest(status)).count();
    (diff_count, status_count)
}

/// Whether these diffs would cross a book that is not crossed now.
pub fn would_cross(books: &Books, diffs: &[Diff]) -> bool {
    let is_gone = |diff: &&Diff| matches!(diff.change, Change::Remove | Change::Update { new_sz: Decimal::ZERO, .. });
    let gone: HashSet<u64> = diffs.iter().filter(is_gone).map(|diff| diff.oid).collect();

    let mut added: HashMap<&[u8], [Option<Decimal>; 2]> = HashMap::default();
    for diff in diffs.iter().filter(|diff| matches!(diff.change, Change::New { .. }) && !gone.contains(&diff.oid)) {
        if let Some(side) = diff.side {
            let best = &mut added.entry(diff.coin).or_default()[side as usize];
            *best = better(side, *best, Some(diff.px));
        }
    }

    let empty = Book::default();
    added.into_iter().any(|(coin, added)| {
        let book = books.get(&Coin::from_json(coin)).map_or(&empty, |market| market.depth());
        let best_after = |side| {
            let stays = |&px: &Decimal| book.queue(side, px).any(|order| !gone.contains(&order.oid));
            better(side, book.levels(side).map(|level| level.px).find(stays), added[side as usize])
        };
        is_crossed(Side::BOTH.map(best_after)) && !is_crossed(Side::BOTH.map(|side| Some(book.best(side)?.px)))
    })
}

fn better(side: Side, one: Option<Decimal>, other: Option<Decimal>) -> Option<Decimal> {
    one.into_iter().chain(other).min_by(|&a, &b| side.best_first(a, b))
}

fn is_crossed([bid, ask]: [Option<Decimal>; 2]) -> bool {
    bid.zip(ask).is_some_and(|(bid, ask)| bid >= ask)
}
