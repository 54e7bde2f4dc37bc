//! A limit on what may be spent in any window of time.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub const MINUTE: Duration = Duration::from_secs(60);
/// Spending is remembered in this many steps of the window.
const STEPS: u32 = 60;

/// Unlike a bucket that refills, it never lets a burst and a refill add up to more than the limit.
pub struct Budget {
    limit: u64,
    window: Duration,
    /// Amounts, each with the time from which it no longer counts.
    spent: Mutex<VecDeque<(Instant, u64)>>,
}

impl Budget {
    pub fn new(limit: u32, window: Duration) -> Self {
        Self { limit: limit.into(), window, spent: Mutex::default() }
    }

    /// Spends unless that would take more than `percent` of the limit. The error is when to try again.
    pub fn try_spend(&self, amount: u64, percent: u64) -> Result<(), Instant> {
        self.try_spend_at(amount, percent, Instant::now())
    }

    pub async fn spend(&self, amount: u64) {
        while let Err(later) = self.try_spend(amount, 100) {
            tokio::time::sleep_until(later).await;
        }
    }

    fn try_spend_at(&self, amount: u64, percent: u64, now: Instant) -> Result<(), Instant> {
        let mut spent = self.spent.lock();
        spent.retain(|&(until, _)| until > now);
        if spent.iter().map(|(_, amount)| amount).sum::<u64>() + amount > (self.limit * percent).div_ceil(100) {
            return Err(spent.front().map_or(now + self.window, |&(until, _)| until));
        }
        match spent.back_mut() {
            Some((until, sum)) if *until >= now + self.window => *sum += amount,
            _ => spent.push_back((now + self.window + self.window / STEPS, amount)),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_window_holds_more_than_the_limit() {
        let (budget, start) = (Budget::new(100, MINUTE), Instant::now());
        let times = (0..3_000).map(|tick| start + Duration::from_millis(100 * tick));
        let granted: Vec<_> = times.filter(|&now| budget.try_spend_at(1, 100, now).is_ok()).collect();
        assert_eq!(granted.len(), 500);
        assert!(granted.windows(101).all(|run| run[100] - run[0] >= MINUTE));
    }

    #[test]
    fn a_share_leaves_the_rest_to_others() {
        let budget = Budget::new(100, MINUTE);
        let outcomes = [(75, 75), (1, 75), (25, 100), (1, 100)].map(|(amount, share)| budget.try_spend(amount, share));
        assert_eq!(outcomes.map(|outcome| outcome.is_ok()), [true, false, true, false]);
    }
}
