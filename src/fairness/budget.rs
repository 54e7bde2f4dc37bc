//! A limit on what may be spent in any window of time.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::share::{Share, ShareId};

pub const MINUTE: Duration = Duration::from_secs(60);
/// Spending is remembered in this many steps of the window.
const STEPS: u32 = 60;
/// Where there are other keys, one key takes at most this much of what they have not taken.
const MAX_PERCENT_AMONG_RIVALS: u64 = 90;

/// Unlike a bucket that refills, it never lets a burst and a refill add up to more than the limit.
pub struct Budget {
    limit: u64,
    window: Duration,
    ledger: Mutex<Ledger>,
}

/// Spending whose true amount is not known yet. Unless it is [settled](Budget::settle), all of it counts.
pub struct Reservation {
    entry: (Instant, Option<ShareId>),
    spent: Spent,
}

#[derive(Default)]
struct Ledger {
    /// By the time from which it no longer counts, and who spent it.
    entries: BTreeMap<(Instant, Option<ShareId>), Spent>,
    total: Spent,
    by_key: HashMap<ShareId, Spent>,
}

#[derive(Clone, Copy, Default)]
struct Spent {
    all: u64,
    /// The part that was spent with a `percent` below 100.
    capped: u64,
}

/// Whether a key that holds `own`, with `free` left over, has at most `percent` of those two together.
///
/// What is spent cannot be taken back, so a key is stopped while there is still some left for others. If they want it,
/// `free` falls, and the first key cannot renew its spending until the keys have about the same.
pub fn leaves_room(share: &Share, own: u64, free: u64, percent: u64) -> bool {
    let percent = if share.has_rivals() { percent.min(MAX_PERCENT_AMONG_RIVALS) } else { percent };
    own <= ((own + free) * percent).div_ceil(100)
}

impl Budget {
    pub fn new(limit: u32, window: Duration) -> Self {
        Self { limit: limit.into(), window, ledger: Mutex::default() }
    }

    /// One that is spent evenly, a twentieth of a second's worth at a time. No burst can then make urgent work wait long.
    pub fn paced(per_second: u32) -> Self {
        let limit = per_second.div_ceil(20);
        Self::new(limit, Duration::from_secs(limit.into()) / per_second.max(1))
    }

    /// Spends for a key, or with `None` for the gateway itself. The error is when to try again.
    ///
    /// A `percent` below 100 marks work that must leave room for more urgent work: all such spending together stays
    /// within that part of the limit.
    pub fn try_spend(&self, share: Option<&Share>, amount: u64, percent: u64) -> Result<(), Instant> {
        self.try_reserve(share, amount, percent).map(drop)
    }

    /// The same, for the most that something may cost.
    pub fn try_reserve(&self, share: Option<&Share>, amount: u64, percent: u64) -> Result<Reservation, Instant> {
        self.try_spend_at(share, amount, percent, Instant::now())
    }

    /// Counts `amount` in place of what was reserved, even if that passes the limit.
    pub fn settle(&self, Reservation { entry: (until, share), spent }: Reservation, amount: u64) {
        let mut ledger = self.ledger.lock();
        if ledger.entries.contains_key(&(until, share)) {
            let settled = Spent { all: amount, capped: if spent.capped > 0 { amount } else { 0 } };
            ledger.change(until, share, |sum| sum.plus(settled).minus(spent));
        }
    }

    /// The most that can ever be spent at once with this `percent`.
    pub fn cap(&self, percent: u64) -> u64 {
        (self.limit * percent).div_ceil(100)
    }

    /// Waits until it can spend. The caller sees to it that keys take turns.
    pub async fn spend(&self, amount: u64) {
        while let Err(later) = self.try_spend(None, amount, 100) {
            tokio::time::sleep_until(later).await;
        }
    }

    fn try_spend_at(
        &self,
        share: Option<&Share>,
        amount: u64,
        percent: u64,
        now: Instant,
    ) -> Result<Reservation, Instant> {
        let mut ledger = self.ledger.lock();
        ledger.expire(now);
        let spent = Spent { all: amount, capped: if percent < 100 { amount } else { 0 } };
        if !self.allows(&ledger, share, spent, percent) {
            return Err(ledger.entries.first_key_value().map_or(now + self.window, |(&(until, _), _)| until));
        }
        let last = ledger.entries.last_key_value().map(|(&(until, _), _)| until);
        let until = last.filter(|&until| until >= now + self.window).unwrap_or(now + self.window + self.window / STEPS);
        let share = share.map(|share| share.id);
        ledger.change(until, share, |sum| sum.plus(spent));
        Ok(Reservation { entry: (until, share), spent })
    }

    fn allows(&self, ledger: &Ledger, share: Option<&Share>, spent: Spent, percent: u64) -> bool {
        let total = ledger.total.plus(spent);
        let cap = self.cap(percent);
        let Some((free, free_in_cap)) = self.limit.checked_sub(total.all).zip(cap.checked_sub(total.capped)) else {
            return false;
        };
        // A key that has spent nothing may take whatever is left.
        let Some((share, own)) = share.and_then(|share| Some((share, ledger.by_key.get(&share.id)?))) else {
            return true;
        };
        let own = own.plus(spent);
        leaves_room(share, own.all, free, percent)
            && (percent == 100 || leaves_room(share, own.capped, free_in_cap, 100))
    }
}

impl Ledger {
    fn change(&mut self, until: Instant, share: Option<ShareId>, change: impl Fn(Spent) -> Spent) {
        let own = share.map(|share| self.by_key.entry(share).or_default());
        for sum in [self.entries.entry((until, share)).or_default(), &mut self.total].into_iter().chain(own) {
            *sum = change(*sum);
        }
    }

    fn expire(&mut self, now: Instant) {
        while let Some(entry) = self.entries.first_entry().filter(|entry| entry.key().0 <= now) {
            let ((_, share), spent) = entry.remove_entry();
            self.total = self.total.minus(spent);
            if let Some((share, own)) = share.and_then(|share| self.by_key.remove_entry(&share))
                && own.all > spent.all
            {
                self.by_key.insert(share, own.minus(spent));
            }
        }
    }
}

impl Spent {
    fn plus(self, other: Self) -> Self {
        Self { all: self.all + other.all, capped: self.capped + other.capped }
    }

    fn minus(self, other: Self) -> Self {
        Self { all: self.all - other.all, capped: self.capped - other.capped }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fairness::Shares;

    fn spend_all(budget: &Budget, share: &Share, percent: u64) -> usize {
        (0..).take_while(|_| budget.try_spend(Some(share), 1, percent).is_ok()).count()
    }

    #[test]
    fn no_window_holds_more_than_the_limit() {
        let (budget, start) = (Budget::new(100, MINUTE), Instant::now());
        let times = (0..3_000).map(|tick| start + Duration::from_millis(100 * tick));
        let granted: Vec<_> = times.filter(|&now| budget.try_spend_at(None, 1, 100, now).is_ok()).collect();
        assert_eq!(granted.len(), 500);
        assert!(granted.windows(101).all(|run| run[100] - run[0] >= MINUTE));
    }

    #[test]
    fn the_only_key_may_spend_everything_and_capped_work_leaves_room() {
        let ([only], budget) = (Shares::default().named(["only"]), Budget::new(100, MINUTE));
        assert_eq!([75, 100].map(|percent| spend_all(&budget, &only, percent)), [75, 25]);
    }

    #[test]
    fn a_settled_reservation_counts_as_its_true_amount() {
        for (amount, left) in [(10, [60, 30]), (80, [0, 20])] {
            let ([only], budget) = (Shares::default().named(["only"]), Budget::new(100, MINUTE));
            budget.settle(budget.try_reserve(Some(&only), 50, 70).unwrap(), amount);
            assert_eq!([70, 100].map(|percent| spend_all(&budget, &only, percent)), left);
        }
    }

    #[test]
    fn a_key_leaves_room_for_another_keys_work_of_both_kinds() {
        let [a, b] = Shares::default().named(["a", "b"]);
        let budget = Budget::new(1_000, MINUTE);
        assert_eq!([70, 100].map(|percent| spend_all(&budget, &b, percent)), [630, 270]);
        assert_eq!([70, 100].map(|percent| spend_all(&budget, &a, percent)), [63, 27]);
    }

    #[test]
    fn two_keys_that_both_want_everything_come_to_get_the_same() {
        let [a, b] = Shares::default().named(["a", "b"]);
        let (budget, start) = (Budget::new(1_000, MINUTE), Instant::now());
        let mut last_minute = [0usize; 2];
        // Key b has the first minute to itself, and always asks first.
        for tick in 0..72_000 {
            let now = start + Duration::from_millis(10 * tick);
            for (count, share) in last_minute.iter_mut().zip([&b, &a]).take(if tick < 6_000 { 1 } else { 2 }) {
                *count += usize::from(budget.try_spend_at(Some(share), 1, 100, now).is_ok() && tick >= 66_000);
            }
        }
        assert!(last_minute.iter().all(|count| (400..550).contains(count)), "{last_minute:?}");
    }
}
