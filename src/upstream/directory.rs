//! Which coins and dexes are listed, from the node's metadata or the upstream's.
//!
//! Each list is fetched when it is first needed, at the cost of the key that needs it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use hypergate_core::{Coin, MarketType};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::asker::{Asker, Purpose};
use super::info::Info;
use super::query::Query;
use crate::fairness::Share;

/// What a subscription names as its `dex` to have them all.
pub const ALL_DEXS: &str = "ALL_DEXS";

/// How long a list is believed about a name that it has. Outcome markets end all the time.
const MAX_AGE: Duration = Duration::from_secs(60);
/// And about a name that it lacks, which may be a new listing. The upstream's answers cost more than the node's.
const MAX_AGE_ON_MISS_WITH_NODE: Duration = Duration::from_secs(1);
const MAX_AGE_ON_MISS: Duration = Duration::from_secs(10);
/// The connection's other subscriptions wait meanwhile.
const TIMEOUT: Duration = Duration::from_secs(3);
/// Many times the dexes that mainnet has.
const MAX_LISTS: usize = 1_024;

/// An action names a coin by its number in its list, counted from one of these.
const FIRST_SPOT_ASSET: u64 = 10_000;
const FIRST_BUILDER_ASSET: u64 = 100_000;
const ASSETS_PER_DEX: u64 = 10_000;
const FIRST_OUTCOME_ASSET: u64 = 100_000_000;

pub struct Directory {
    info: Arc<Info>,
    shelves: Mutex<HashMap<List, Arc<Shelf>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    Listed,
    Unlisted,
    /// The list could not be had.
    Unknown,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum List {
    Dexes,
    Perps { dex: String },
    Spot,
    Outcomes,
}

/// Each with its number in the list.
type Names = Arc<HashMap<String, u64>>;

#[derive(Default)]
struct Shelf {
    /// The last names that came, and when the last attempt ended.
    latest: Mutex<(Option<Names>, Option<Instant>)>,
    /// Those who need a newer list wait here for one fetch.
    fetching: tokio::sync::Mutex<()>,
}

impl Directory {
    pub fn new(info: Arc<Info>) -> Self {
        Self { info, shelves: Mutex::default() }
    }

    pub async fn find_coin(&self, coin: &Coin, share: &Share) -> Listing {
        self.asset(coin, share).await.err().unwrap_or(Listing::Listed)
    }

    /// The number by which actions name the coin.
    pub async fn asset(&self, coin: &Coin, share: &Share) -> Result<u64, Listing> {
        let dex = String::from_utf8_lossy(coin.dex()).into_owned();
        let (first, list) = match coin.market_type() {
            MarketType::Spot => (FIRST_SPOT_ASSET, List::Spot),
            MarketType::Outcome => (FIRST_OUTCOME_ASSET, List::Outcomes),
            MarketType::Perp if dex.is_empty() => (0, List::Perps { dex }),
            MarketType::Perp => {
                let number = self.find(List::Dexes, &dex, share).await?;
                (FIRST_BUILDER_ASSET + ASSETS_PER_DEX * number, List::Perps { dex })
            }
        };
        Ok(first.saturating_add(self.find(list, &coin.name(), share).await?))
    }

    pub async fn find_dex(&self, dex: &str, share: &Share) -> Listing {
        if dex.is_empty() {
            return Listing::Listed;
        }
        self.find(List::Dexes, dex, share).await.err().unwrap_or(Listing::Listed)
    }

    /// The builders' dexes, which are all but the first.
    pub async fn builder_dexes(&self, share: &Share) -> Vec<String> {
        let names = self.names(&List::Dexes, MAX_AGE, share).await;
        names.iter().flat_map(|names| names.keys().cloned()).collect()
    }

    async fn find(&self, list: List, name: &str, share: &Share) -> Result<u64, Listing> {
        let max_age_on_miss = if self.info.has_node() { MAX_AGE_ON_MISS_WITH_NODE } else { MAX_AGE_ON_MISS };
        let mut listing = Listing::Unknown;
        for max_age in [MAX_AGE, max_age_on_miss] {
            match self.names(&list, max_age, share).await.map(|names| names.get(name).copied()) {
                Some(Some(number)) => return Ok(number),
                Some(None) => listing = Listing::Unlisted,
                None => {}
            }
        }
        Err(listing)
    }

    /// If a fetch fails, the list from before stands.
    async fn names(&self, list: &List, max_age: Duration, share: &Share) -> Option<Names> {
        let shelf = self.shelf(list)?;
        let is_old = || shelf.latest.lock().1.is_none_or(|fetched_at| fetched_at.elapsed() >= max_age);
        if is_old() {
            let _fetching = shelf.fetching.lock().await;
            if is_old() {
                let fetched = self.fetch(list, share).await;
                let mut latest = shelf.latest.lock();
                *latest = (fetched.or(latest.0.take()), Some(Instant::now()));
            }
        }
        shelf.latest.lock().0.clone()
    }

    fn shelf(&self, list: &List) -> Option<Arc<Shelf>> {
        let mut shelves = self.shelves.lock();
        (shelves.len() < MAX_LISTS || shelves.contains_key(list))
            .then(|| shelves.entry(list.clone()).or_default().clone())
    }

    async fn fetch(&self, list: &List, share: &Share) -> Option<Names> {
        let (query, asker) = (Query::new(&list.request()).ok()?, Asker { share, purpose: Purpose::Subscription });
        let answer = tokio::time::timeout(TIMEOUT, self.info.ask_afresh(&query, asker)).await.ok()?.ok()?;
        list.read(&serde_json::from_slice(&answer).ok()?).map(Arc::new)
    }
}

impl List {
    fn request(&self) -> Value {
        match self {
            Self::Dexes => json!({"type": "perpDexs"}),
            Self::Perps { dex } if dex.is_empty() => json!({"type": "meta"}),
            Self::Perps { dex } => json!({"type": "meta", "dex": dex}),
            Self::Spot => json!({"type": "spotMeta"}),
            Self::Outcomes => json!({"type": "outcomeMeta"}),
        }
    }

    fn read(&self, answer: &Value) -> Option<HashMap<String, u64>> {
        // Spot pairs have numbers of their own. All others count by their places.
        let numbered = |(entry, place): (&Value, u64)| {
            let own = entry["index"].as_u64().filter(|_| *self == Self::Spot);
            Some((entry["name"].as_str()?.to_owned(), own.unwrap_or(place)))
        };
        let names = |entries: &Value| Some(entries.as_array()?.iter().zip(0..).filter_map(numbered).collect());
        match self {
            Self::Dexes => names(answer),
            Self::Perps { .. } | Self::Spot => names(&answer["universe"]),
            Self::Outcomes => {
                let outcomes = answer["outcomes"].as_array()?.iter().filter_map(|entry| entry["outcome"].as_u64());
                // A coin's number is ten times its outcome's, plus its side.
                let numbers =
                    outcomes.flat_map(|outcome| [0, 1].map(|side| outcome.checked_mul(10)?.checked_add(side)));
                Some(numbers.flatten().map(|number| (format!("#{number}"), number)).collect())
            }
        }
    }
}
