//! Which channels, coins and past a key may have.
//!
//! There are two checkpoints. Every request passes [`Entitlements::check`], and everything that goes back passes a
//! [`Filter`] or [`Entitlements::filter_answer`]. They work on the JSON, so they hold whoever made it: a channel, the
//! relay, the node or an upstream. Both go by the table in `rules`, and a type that it lacks is refused.

mod answers;
mod filter;
mod prune;
mod requests;
mod rules;

use std::collections::BTreeSet;
use std::sync::Weak;
use std::time::Duration;

pub use filter::Filter;
use hypergate_core::Millis;
use parking_lot::Mutex;
pub use rules::{is_known, query_types};

const DAY: Duration = Duration::from_secs(86_400);

/// In each field, `None` sets no bound.
#[derive(Debug)]
pub struct Entitlements {
    channels: Option<BTreeSet<String>>,
    coins: Option<BTreeSet<String>>,
    history_days: Option<u32>,
    /// The key's open connections keep it alive.
    recent: Mutex<Weak<filter::RecentFrames>>,
}

/// The cause, in words for the client.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Denied(String);

impl Entitlements {
    /// `None` for a key that may have everything, which then passes no checkpoint.
    pub fn new(channels: Option<Vec<String>>, coins: Option<Vec<String>>, history_days: Option<u32>) -> Option<Self> {
        let (channels, coins) = (channels.map(BTreeSet::from_iter), coins.map(BTreeSet::from_iter));
        let is_bounded = channels.is_some() || coins.is_some() || history_days.is_some();
        is_bounded.then(|| Self { channels, coins, history_days, recent: Mutex::default() })
    }

    /// How far back the key may see.
    pub fn history(&self) -> Option<Duration> {
        self.history_days.map(|days| DAY * days)
    }

    pub fn too_old(&self) -> Denied {
        match self.history_days.unwrap_or_default() {
            0 => Denied("this key is entitled to no history".into()),
            1 => Denied("this key is entitled to 1 day of history".into()),
            days => Denied(format!("this key is entitled to {days} days of history")),
        }
    }

    /// The key may see what happened after this time.
    pub fn horizon(&self, now: Millis) -> Option<Millis> {
        self.history().map(|history| now.saturating_sub(history.as_millis() as Millis))
    }

    fn has_coin(&self, name: &str) -> bool {
        self.coins.as_ref().is_none_or(|coins| coins.contains(name))
    }
}

impl PartialEq for Entitlements {
    fn eq(&self, other: &Self) -> bool {
        (&self.channels, &self.coins, self.history_days) == (&other.channels, &other.coins, other.history_days)
    }
}
