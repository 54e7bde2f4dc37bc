//! What one IP address may use, over all of its private connections.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::fairness::Allowance;

/// An address may send this many seconds' worth of messages at once.
const MESSAGE_BURST: Duration = Duration::from_secs(5);
/// An address is remembered after its last connection, so that reconnecting earns no new burst. Up to this many are.
const MAX_IDLE_ADDRESSES: usize = 10_000;

#[derive(Clone, Copy, Debug)]
pub struct IpLimits {
    pub connections: usize,
    pub subscriptions: usize,
    pub pending_posts: usize,
    pub messages_per_second: u32,
}

pub struct Quota {
    pub connections: Arc<Semaphore>,
    pub subscriptions: Arc<Semaphore>,
    pub posts: Arc<Semaphore>,
    messages: Mutex<Allowance>,
    message_cost: Duration,
}

impl Quota {
    fn new(limits: IpLimits) -> Self {
        Self {
            connections: Arc::new(Semaphore::new(limits.connections)),
            subscriptions: Arc::new(Semaphore::new(limits.subscriptions)),
            posts: Arc::new(Semaphore::new(limits.pending_posts)),
            messages: Mutex::new(Allowance::new(MESSAGE_BURST)),
            message_cost: Duration::from_secs(1) / limits.messages_per_second.max(1),
        }
    }

    pub fn allows_message(&self) -> bool {
        self.messages.lock().try_spend(self.message_cost)
    }
}

pub struct Quotas {
    limits: IpLimits,
    by_address: HashMap<IpAddr, Arc<Quota>>,
    sweep_at: usize,
}

impl Quotas {
    pub fn new(limits: IpLimits) -> Self {
        Self { limits, by_address: HashMap::default(), sweep_at: MAX_IDLE_ADDRESSES }
    }

    pub fn of(&mut self, address: IpAddr) -> Arc<Quota> {
        if self.by_address.len() >= self.sweep_at {
            self.by_address.retain(|_, quota| Arc::strong_count(quota) > 1);
            self.sweep_at = self.by_address.len() + MAX_IDLE_ADDRESSES;
        }
        // One IPv6 host has a whole /64 to choose from.
        let address = match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => address,
        };
        self.by_address.entry(address).or_insert_with(|| Arc::new(Quota::new(self.limits))).clone()
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn an_ipv6_network_counts_as_one_and_only_idle_addresses_are_forgotten() {
        let limits = IpLimits { connections: 1, subscriptions: 1, pending_posts: 1, messages_per_second: 1 };
        let mut quotas = Quotas::new(limits);
        let held = quotas.of("2001:db8::1".parse().unwrap());
        (0..3 * MAX_IDLE_ADDRESSES as u32).for_each(|bits| drop(quotas.of(Ipv4Addr::from_bits(bits).into())));
        assert!(quotas.by_address.len() <= MAX_IDLE_ADDRESSES + 1);
        assert!(Arc::ptr_eq(&held, &quotas.of("2001:db8::2".parse().unwrap())));
        assert!(!Arc::ptr_eq(&held, &quotas.of("2001:db8:0:1::1".parse().unwrap())));
    }
}
