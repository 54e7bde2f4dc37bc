//! The six kinds of item that a user has a history of, and how each is encoded.

use std::sync::Arc;

use hypergate_core::events::{Fill, Status, TwapStatus, UserItems};
use hypergate_core::json::put;
use hypergate_core::update::Update;
use hypergate_core::{Address, Millis};
use serde_json::{Value, json};

use crate::publication::Kind;

const DAY: Millis = 86_400_000;

pub trait HistoryKind: Clone + Default + Ord + std::hash::Hash + Send + Sync + 'static {
    /// The subscription's type.
    const TYPE: &str;
    /// The key of the items in a message.
    const LIST: &str;
    /// The publications that the items come from.
    const KIND: Kind;
    /// The memory for the recent items of all users together.
    const HISTORY_BYTES: usize;
    /// A JSON pointer to an item's time.
    const TIME: &str = "/time";
    const MILLIS_PER_TIME_UNIT: u64 = 1;
    /// JSON pointers to what tells an item from the user's others.
    const IDENTITY: &[&str];
    /// Whether the items are fills, which `aggregateByTime` can merge, and among which TWAP slices can be left out.
    const ARE_FILLS: bool = false;

    /// The wanted items of an update, and perhaps others.
    fn items(update: &Update, wanted: Wanted) -> Option<Arc<UserItems>>;

    /// The `/info` request for the upstream's history.
    fn request(user: Address, now: Millis) -> Value;

    /// Turns an element of the answer to [`request`](Self::request) into an item.
    fn from_upstream(element: Value) -> Value {
        element
    }
}

#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// All of one user's items, for a live message.
    User(Address),
    /// Everyone's items that are worth keeping. `is_watched` is `None` if no user is.
    History { is_watched: Option<&'a dyn Fn(Address) -> bool> },
}

/// `write` is called for each wanted fill.
fn fill_items(update: &Update, wanted: Wanted, write: impl Fn(&mut UserItems, &Fill)) -> Option<Arc<UserItems>> {
    let Update::Fills(fills) = update else { return None };
    let items = UserItems::build(|items| match wanted {
        Wanted::User(user) => fills.at(fills.by_user().get(&user)).for_each(|fill| write(items, fill)),
        Wanted::History { .. } => fills.all().iter().for_each(|fill| write(items, fill)),
    });
    Some(items.into())
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fills;

impl HistoryKind for Fills {
    const TYPE: &str = "userFills";
    const LIST: &str = "fills";
    const KIND: Kind = Kind::Fills;
    const HISTORY_BYTES: usize = 16 << 20;
    const IDENTITY: &[&str] = &["/time", "/tid", "/oid"];
    const ARE_FILLS: bool = true;

    fn items(update: &Update, wanted: Wanted) -> Option<Arc<UserItems>> {
        fill_items(update, wanted, |items, fill| items.push(fill.user, |out| put!(out, fill.json)))
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "userFills", "user": user})
    }
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TwapSliceFills;

impl HistoryKind for TwapSliceFills {
    const TYPE: &str = "userTwapSliceFills";
    const LIST: &str = "twapSliceFills";
    const KIND: Kind = Kind::Fills;
    const HISTORY_BYTES: usize = 4 << 20;
    const TIME: &str = "/fill/time";
    const IDENTITY: &[&str] = &["/fill/time", "/fill/tid", "/fill/oid"];

    fn items(update: &Update, wanted: Wanted) -> Option<Arc<UserItems>> {
        fill_items(update, wanted, |items, fill| {
            if let Some(id) = fill.twap_id {
                items.push(fill.user, |out| put!(out, r#"{"fill":"#, fill.json, r#","twapId":"#, id, "}"));
            }
        })
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "userTwapSliceFills", "user": user})
    }
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TwapHistory;

impl HistoryKind for TwapHistory {
    const TYPE: &str = "userTwapHistory";
    const LIST: &str = "history";
    const KIND: Kind = Kind::Twaps;
    const HISTORY_BYTES: usize = 2 << 20;
    const MILLIS_PER_TIME_UNIT: u64 = 1_000;
    const IDENTITY: &[&str] = &["/state/coin", "/state/timestamp", "/status/status"];

    fn items(update: &Update, _: Wanted) -> Option<Arc<UserItems>> {
        let Update::Twaps(twaps) = update else { return None };
        let items = UserItems::build(|items| {
            for twap in &twaps.statuses {
                items.push(twap.user, |out| {
                    put!(out, r#"{"time":"#, twap.time / 1_000, r#","state":"#, twap.state);
                    put!(out, r#","status":"#, twap.status, r#","twapId":"#, twap.id, "}");
                });
            }
        });
        Some(items.into())
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "twapHistory", "user": user})
    }

    fn from_upstream(mut element: Value) -> Value {
        element.get_mut("state").map(TwapStatus::complete_state);
        element
    }
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fundings;

impl HistoryKind for Fundings {
    const TYPE: &str = "userFundings";
    const LIST: &str = "fundings";
    const KIND: Kind = Kind::Misc;
    const HISTORY_BYTES: usize = 8 << 20;
    const IDENTITY: &[&str] = &["/time", "/coin"];

    fn items(update: &Update, _: Wanted) -> Option<Arc<UserItems>> {
        if let Update::Misc(misc) = update { Some(misc.parsed().fundings.clone()) } else { None }
    }

    /// The answer is cut after its oldest 500, so a longer reach could leave out the recent ones.
    fn request(user: Address, now: Millis) -> Value {
        json!({"type": "userFunding", "user": user, "startTime": now.saturating_sub(DAY)})
    }

    fn from_upstream(element: Value) -> Value {
        let delta = &element["delta"];
        json!({
            "time": element["time"], "coin": delta["coin"], "usdc": delta["usdc"], "szi": delta["szi"],
            "fundingRate": delta["fundingRate"], "nSamples": delta["nSamples"],
        })
    }
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ledger;

impl HistoryKind for Ledger {
    const TYPE: &str = "userNonFundingLedgerUpdates";
    const LIST: &str = "nonFundingLedgerUpdates";
    const KIND: Kind = Kind::Misc;
    const HISTORY_BYTES: usize = 4 << 20;
    const IDENTITY: &[&str] = &["/time", "/hash", "/delta/type"];

    fn items(update: &Update, _: Wanted) -> Option<Arc<UserItems>> {
        if let Update::Misc(misc) = update { Some(misc.parsed().ledger.clone()) } else { None }
    }

    fn request(user: Address, now: Millis) -> Value {
        json!({"type": "userNonFundingLedgerUpdates", "user": user, "startTime": now.saturating_sub(30 * DAY)})
    }
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Orders;

impl HistoryKind for Orders {
    const TYPE: &str = "userHistoricalOrders";
    const LIST: &str = "orderHistory";
    const KIND: Kind = Kind::Statuses;
    const HISTORY_BYTES: usize = 4 << 20;
    const TIME: &str = "/statusTimestamp";
    const IDENTITY: &[&str] = &["/order/oid", "/status"];

    /// Rejections would crowd everything else out of the history, so they count only for users who are watched.
    fn items(update: &Update, wanted: Wanted) -> Option<Arc<UserItems>> {
        let Update::Statuses(statuses) = update else { return None };
        let write = |items: &mut UserItems, user, status: &Status| {
            items.push(user, |out| {
                put!(out, r#"{"order":"#);
                status.order.put_whole(out);
                put!(out, r#","status":"#, status.word(), r#","statusTimestamp":"#);
                put!(out, status.time().unwrap_or(statuses.stamp.time), "}");
            });
        };
        let items = UserItems::build(|items| match wanted {
            Wanted::User(user) => statuses.at(statuses.by_user().get(&user)).for_each(|own| write(items, user, own)),
            Wanted::History { is_watched } => {
                for status in statuses.all().iter().filter(|status| !status.is_rejection() || is_watched.is_some()) {
                    let is_kept = |&user: &Address| !status.is_rejection() || is_watched.is_some_and(|is| is(user));
                    if let Some(user) = status.user().filter(is_kept) {
                        write(items, user, status);
                    }
                }
            }
        });
        Some(items.into())
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "historicalOrders", "user": user})
    }
}
