//! Makes each signer's nonces single-use, with nothing on disk.
//!
//! A nonce is a time, and is spent only once the clock has passed it. So all that an earlier process accepted is older
//! than this one's start, and refusing those keeps them spent. No time is lost after a restart, and only a client whose
//! clock is ahead ever waits.

use std::collections::BTreeSet;
use std::time::Duration;

use hypergate_core::Address;

const MAX_AGE_MS: u64 = 60_000;
const MAX_LEAD_MS: u64 = 10_000;
/// About 15 MB. Past it the oldest are forgotten early, which narrows the window and revives none.
const CAPACITY: usize = 250_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadNonce {
    #[error("expected the Unix time in milliseconds")]
    Malformed,
    #[error("too old")]
    Stale,
    #[error("older than the server's start")]
    BeforeStart,
    #[error("too far in the future")]
    Early,
    #[error("already used")]
    Used,
}

pub struct Nonces {
    started_ms: u64,
    /// Nonces below this are refused, and so need no memory. It never falls, even if the clock does.
    floor_ms: u64,
    spent: BTreeSet<(u64, Address)>,
}

impl Nonces {
    pub fn new(started_ms: u64) -> Self {
        Self { started_ms, floor_ms: 0, spent: BTreeSet::new() }
    }

    /// Gives how long it is until the nonce can be spent.
    pub fn wait_for(&self, nonce: u64, now_ms: u64) -> Result<Duration, BadNonce> {
        match nonce.saturating_sub(now_ms) {
            _ if nonce < self.floor_ms.max(now_ms.saturating_sub(MAX_AGE_MS)) => Err(BadNonce::Stale),
            _ if nonce < self.started_ms => Err(BadNonce::BeforeStart),
            lead_ms @ ..=MAX_LEAD_MS => Ok(Duration::from_millis(lead_ms)),
            _ => Err(BadNonce::Early),
        }
    }

    pub fn spend(&mut self, signer: Address, nonce: u64, now_ms: u64) -> Result<(), BadNonce> {
        if !self.wait_for(nonce, now_ms)?.is_zero() {
            return Err(BadNonce::Early);
        }
        if !self.spent.insert((nonce, signer)) {
            return Err(BadNonce::Used);
        }
        while let Some(&(oldest, _)) = self.spent.first()
            && (oldest + MAX_AGE_MS < now_ms || self.spent.len() > CAPACITY)
        {
            self.floor_ms = oldest + 1;
            self.spent.pop_first();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1_767_258_000_000;
    const ALICE: Address = Address([1; 20]);
    const BOB: Address = Address([2; 20]);

    #[test]
    fn a_nonce_is_single_use_for_each_signer_in_any_order() {
        let mut nonces = Nonces::new(START);
        let outcomes = [(ALICE, 9), (ALICE, 3), (BOB, 9), (ALICE, 9), (ALICE, 3)]
            .map(|(signer, offset)| nonces.spend(signer, START + offset, START + 10));
        assert_eq!(outcomes, [Ok(()), Ok(()), Ok(()), Err(BadNonce::Used), Err(BadNonce::Used)]);
    }

    #[test]
    fn a_nonce_must_be_near_the_clock() {
        let (nonces, now) = (Nonces::new(START), START + 100_000);
        assert_eq!(nonces.wait_for(now - MAX_AGE_MS, now), Ok(Duration::ZERO));
        assert_eq!(nonces.wait_for(now + MAX_LEAD_MS, now), Ok(Duration::from_millis(MAX_LEAD_MS)));
        assert_eq!([0, now - MAX_AGE_MS - 1].map(|nonce| nonces.wait_for(nonce, now)), [Err(BadNonce::Stale); 2]);
        assert_eq!(
            [now + MAX_LEAD_MS + 1, u64::MAX].map(|nonce| nonces.wait_for(nonce, now)),
            [Err(BadNonce::Early); 2]
        );
    }

    #[test]
    fn nothing_that_was_spent_is_good_after_a_restart() {
        let (mut before, stop) = (Nonces::new(START), START + 50);
        let spent: Vec<u64> = (START..stop + 50).filter(|&nonce| before.spend(ALICE, nonce, stop).is_ok()).collect();
        assert_eq!(spent.len(), 51);
        let mut after = Nonces::new(stop + 1);
        assert!(spent.iter().all(|&nonce| after.spend(ALICE, nonce, stop + 100) == Err(BadNonce::BeforeStart)));
        assert_eq!(after.spend(ALICE, stop + 1, stop + 1), Ok(()));
    }

    #[test]
    fn a_clock_that_steps_back_revives_nothing() {
        let mut nonces = Nonces::new(START);
        nonces.spend(ALICE, START, START).unwrap();
        nonces.spend(BOB, START + 100_000, START + 100_000).unwrap();
        assert_eq!(nonces.spent.len(), 1);
        assert_eq!(nonces.spend(ALICE, START, START), Err(BadNonce::Stale));
    }

    #[test]
    fn a_flood_stays_in_bounds_and_revives_nothing() {
        let (mut nonces, now) = (Nonces::new(START), START + 1);
        nonces.spend(ALICE, START, now).unwrap();
        for number in 0..CAPACITY as u32 {
            let mut signer = BOB;
            signer.0[..4].copy_from_slice(&number.to_be_bytes());
            nonces.spend(signer, now, now).unwrap();
        }
        assert_eq!(nonces.spent.len(), CAPACITY);
        assert_eq!(nonces.spend(ALICE, START, now), Err(BadNonce::Stale));
    }
}
