//! The upstream's `allMids`, for the coins of which the node has shown neither a mid nor a trade.
//!
//! A dex is polled from when a client first asks for its mids.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use hypergate_core::{Coin, Decimal};
use parking_lot::Mutex;
use serde_json::{Map, Value, json};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::api::Api;
use super::directory::{ALL_DEXS, Directory, Listing};
use super::query::Query;
use crate::engine::EngineHandle;
use crate::fairness::Share;

/// These are coins that do not trade, so their prices are in no hurry.
const REFRESH: Duration = Duration::from_secs(30);
/// How long after a poll's start a client may be kept waiting for its first answer.
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_DEXES: usize = 64;
const MAX_COINS_OF_DEX: usize = 20_000;

pub struct UpstreamMids {
    api: Arc<Api>,
    directory: Arc<Directory>,
    engine: EngineHandle,
    polls: Mutex<HashMap<String, Poll>>,
}

struct Poll {
    /// Cancelled when the first attempt has ended.
    has_tried: CancellationToken,
    wait_until: Instant,
    _running: DropGuard,
}

impl UpstreamMids {
    pub fn new(api: Arc<Api>, directory: Arc<Directory>, engine: EngineHandle) -> Self {
        Self { api, directory, engine, polls: Mutex::default() }
    }

    /// Returns once the book thread has been sent the dex's prices, or they are not worth more waiting.
    pub async fn follow(&self, dex: &str, share: &Share) {
        let is_polled = self.polls.lock().contains_key(dex);
        let dexes = if dex == ALL_DEXS {
            [vec![String::new()], self.directory.builder_dexes(share).await].concat()
        } else if is_polled || self.directory.find_dex(dex, share).await == Listing::Listed {
            vec![dex.into()]
        } else {
            return;
        };
        for (has_tried, wait_until) in Vec::from_iter(dexes.into_iter().filter_map(|dex| self.poll(dex))) {
            let _ = timeout_at(wait_until, has_tried.cancelled()).await;
        }
    }

    fn poll(&self, dex: String) -> Option<(CancellationToken, Instant)> {
        let mut polls = self.polls.lock();
        if polls.len() >= MAX_DEXES && !polls.contains_key(&dex) {
            return None;
        }
        let poll = polls.entry(dex.clone()).or_insert_with(|| {
            let (stop, has_tried) = (CancellationToken::new(), CancellationToken::new());
            let polling = keep_polling(self.api.clone(), self.engine.clone(), dex, has_tried.clone());
            tokio::spawn(stop.clone().run_until_cancelled_owned(polling));
            Poll { has_tried, wait_until: Instant::now() + PATIENCE, _running: stop.drop_guard() }
        });
        Some((poll.has_tried.clone(), poll.wait_until))
    }
}

async fn keep_polling(api: Arc<Api>, engine: EngineHandle, dex: String, has_tried: CancellationToken) {
    loop {
        if let Some(prices) = fetch(&api, &dex).await {
            engine.set_fallback_mids(dex.clone(), prices);
        }
        has_tried.cancel();
        sleep(REFRESH).await;
    }
}

async fn fetch(api: &Api, dex: &str) -> Option<Vec<(Coin, Decimal)>> {
    let request = if dex.is_empty() { json!({"type": "allMids"}) } else { json!({"type": "allMids", "dex": dex}) };
    let answer = api.ask_for_all(&Query::new(&request).ok()?).await.ok()?;
    let mids: Map<String, Value> = serde_json::from_slice(&answer).ok()?;
    let prices = mids.iter().filter_map(|(name, px)| Some((Coin::named(name), Decimal::parse(px.as_str()?)?)));
    Some(prices.filter(|(coin, _)| coin.dex() == dex.as_bytes()).take(MAX_COINS_OF_DEX).collect())
}
