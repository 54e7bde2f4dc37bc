//! How old the state is that the node's `/info` answers from.

use std::time::{Duration, Instant, SystemTime};

use hypergate_core::Millis;
use parking_lot::Mutex;
use serde::Deserialize;

use crate::http::JsonClient;

/// The node is asked no more often than this, however many clients ask.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const CHECK_TIMEOUT: Duration = Duration::from_secs(1);

pub struct NodeLag {
    max: Duration,
    /// As of the last check that got an answer.
    lag: Mutex<Duration>,
    /// Those who ask at the same time wait here for one check.
    checked_at: tokio::sync::Mutex<Option<Instant>>,
}

#[derive(Deserialize)]
struct ExchangeStatus {
    time: Millis,
}

impl NodeLag {
    pub fn new(max: Duration) -> Self {
        Self { max, lag: Mutex::default(), checked_at: tokio::sync::Mutex::default() }
    }

    /// The lag, if it is too great. A node that has never told its time is trusted.
    pub async fn check(&self, node: &JsonClient) -> Option<Duration> {
        let mut checked_at = self.checked_at.lock().await;
        if checked_at.is_none_or(|checked_at| checked_at.elapsed() >= CHECK_INTERVAL) {
            if let Some(lag) = measure(node).await {
                *self.lag.lock() = lag;
            }
            *checked_at = Some(Instant::now());
        }
        self.last_known()
    }

    pub fn last_known(&self) -> Option<Duration> {
        Some(*self.lag.lock()).filter(|&lag| lag > self.max)
    }
}

async fn measure(node: &JsonClient) -> Option<Duration> {
    let reply = node.post(r#"{"type":"exchangeStatus"}"#, CHECK_TIMEOUT).await.ok()?;
    let ExchangeStatus { time } = serde_json::from_slice(&reply.body).ok()?;
    Some(SystemTime::UNIX_EPOCH.elapsed().ok()?.saturating_sub(Duration::from_millis(time)))
}
