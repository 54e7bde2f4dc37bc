//! A subscription, as the relay asks the upstream for it.

use std::sync::Arc;

use hypergate_channels::Error as ChannelError;
use hypergate_channels::catalogue::{self, Nature, Resuming};
use hypergate_channels::protocol::{Since, Subscription};
use hypergate_core::Address;
use serde_json::{Map, Value};

use super::route::{Kind, Labels, Route};

/// Room for a thousand addresses.
const MAX_BYTES: usize = 64 << 10;

const WALLET_LISTS: [&str; 2] = ["users", "addresses"];
/// On the known types, these are false unless they are set.
const SWITCHES: [&str; 4] = ["fast", "aggregateByTime", "ignorePortfolioMargin", "checksum"];

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RelayTopic {
    /// One spelling for all subscriptions that mean the same.
    pub(super) json: Arc<str>,
    pub(super) nature: Nature,
    /// `None` if it needs a socket of its own.
    pub(super) route: Option<Route>,
    /// Sorted.
    pub(super) users: Vec<Address>,
}

impl RelayTopic {
    /// Whether the type is one that Hyperliquid is known to have, and not perhaps a slip.
    pub fn is_known(subscription: &Subscription) -> bool {
        Kind::named(subscription.kind()).is_some()
    }

    /// Nothing says that an upstream resumes. A state needs no past and a book starts afresh, but events would be lost.
    pub fn refuse_resuming(subscription: &Subscription) -> Result<(), ChannelError> {
        // `null` asks for no past, only for heights. On these two types, that is all that it is ever sent for.
        let counts_null = matches!(subscription.kind(), "trades" | "allFills");
        let is_given = |key: &&str| subscription.has(key) || counts_null && subscription.fields().contains_key(*key);
        let Some(key) = Since::KEYS.into_iter().find(is_given) else { return Ok(()) };
        let cause = match catalogue::find(subscription.kind()).map(|kind| kind.resuming) {
            Some(Resuming::State | Resuming::Book) => return Ok(()),
            Some(Resuming::Numbered) => "cannot be honoured, since the epoch belongs to one gateway",
            Some(Resuming::Events) | None => "needs the events of a node or of NATS, and these come from the upstream",
        };
        Err(ChannelError::unavailable(format!("{key} {cause}")))
    }

    pub fn parse(subscription: &mut Subscription) -> Result<Self, ChannelError> {
        if subscription.kind().is_empty() || subscription.as_sent().len() > MAX_BYTES {
            return Err(ChannelError::Invalid);
        }
        let mut users = Vec::from_iter(subscription.has("user").then(|| subscription.address("user")).transpose()?);
        let mut has_list = false;
        for key in WALLET_LISTS {
            if subscription.has(key) {
                users.extend(subscription.addresses(key)?);
                has_list = true;
            }
        }
        users.sort_unstable();
        users.dedup();

        let (mut fields, kind) = (subscription.fields().clone(), Kind::named(subscription.kind()));
        fields.retain(|key, _| !Since::KEYS.contains(&key.as_str()));
        if kind.is_some() {
            // A client's own label would give each client a topic, and often a socket, of its own.
            fields.remove("id");
            // A relay passes on whole blocks, as a gateway on a `by_block` node does.
            fields.remove("early");
            fields.retain(|key, value| !is_default(key, value));
            // An upstream would ignore this spelling, and send every coin.
            if let Some(coins) = fields.remove("coins") {
                fields.entry("coin").or_insert(coins);
            }
        }
        fields.sort_keys();
        let (nature, route) = match kind.map(|kind| kind.relaying.nature) {
            Some(nature) => match nature {
                // GoldRush's forms, which have no first message.
                Nature::History(_) | Nature::Events if has_list => (Nature::Events, None),
                _ => (nature, route(&fields)),
            },
            None => (Nature::Opaque { heals_on_subscribing: false }, None),
        };
        Ok(Self { json: Value::from(fields).to_string().into(), nature, route, users })
    }

    /// `method` is `subscribe` or `unsubscribe`.
    pub(super) fn request(&self, method: &str) -> String {
        format!(r#"{{"method":"{method}","subscription":{}}}"#, self.json)
    }
}

/// Of a subscription, or of the upstream's echo of it.
pub fn route(fields: &Map<String, Value>) -> Option<Route> {
    let text = |key| fields.get(key).and_then(Value::as_str);
    Route::new(
        Kind::named(text("type")?)?,
        &Labels { coin: text("coin"), interval: text("interval"), dex: text("dex") },
    )
}

fn is_default(key: &str, value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(false) => SWITCHES.contains(&key),
        Value::String(text) => key == "dex" && text.is_empty(),
        _ => false,
    }
}
