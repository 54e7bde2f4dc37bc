use std::time::{Duration, Instant};

/// A budget of time that refills as time passes. Spending `1 s / n` on each event allows `n` of them a second.
pub struct Allowance {
    /// When everything spent so far will have been refilled.
    paid_until: Instant,
    burst: Duration,
}

impl Allowance {
    pub fn new(burst: Duration) -> Self {
        Self { paid_until: Instant::now(), burst }
    }

    /// Gives how far this overdraws the budget, if it does.
    pub fn spend(&mut self, cost: Duration) -> Option<Duration> {
        let now = Instant::now();
        self.paid_until = self.paid_until.max(now) + cost;
        (self.paid_until - now).checked_sub(self.burst).filter(|overdraft| !overdraft.is_zero())
    }

    /// How long it will take until the budget is no longer overdrawn, if it is.
    pub fn overdraft(&mut self) -> Option<Duration> {
        self.spend(Duration::ZERO)
    }

    /// Spends nothing if it would overdraw, so that a refusal leaves no debt.
    pub fn try_spend(&mut self, cost: Duration) -> bool {
        let before = self.paid_until;
        self.spend(cost).inspect(|_| self.paid_until = before).is_none()
    }
}
