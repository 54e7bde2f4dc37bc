//! The six channels that start with a user's history.

use std::sync::Arc;

use serde_json::{Value, json};

use super::recorded::Kind;
use crate::channels::Event;
use crate::domain::json::put;
use crate::domain::{Address, Millis, Stream};
use crate::events::UserItems;

const DAY: Millis = 86_400_000;

pub struct Fills;

impl Kind for Fills {
    const TYPE: &str = "userFills";
    const LIST: &str = "fills";
    const NEEDS: Option<Stream> = Some(Stream::Fills);
    const HISTORY_BYTES: usize = 16 << 20;
    const IDENTITY: &[&str] = &["/time", "/tid", "/oid"];
    const CAN_AGGREGATE: bool = true;

    fn items(event: &Event, _: impl Fn(Address) -> bool) -> Option<Arc<UserItems>> {
        let Event::Fills(batch) = event else { return None };
        let all = |items: &mut UserItems| {
            batch.fills.iter().for_each(|fill| items.push(fill.user, |out| put!(out, fill.json)))
        };
        Some(UserItems::build(all).into())
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "userFills", "user": user})
    }
}

pub struct TwapSliceFills;

impl Kind for TwapSliceFills {
    const TYPE: &str = "userTwapSliceFills";
    const LIST: &str = "twapSliceFills";
    const NEEDS: Option<Stream> = Some(Stream::Fills);
    const HISTORY_BYTES: usize = 4 << 20;
    const TIME: &str = "/fill/time";
    const IDENTITY: &[&str] = &["/fill/time", "/fill/tid", "/fill/oid"];

    fn items(event: &Event, _: impl Fn(Address) -> bool) -> Option<Arc<UserItems>> {
        let Event::Fills(batch) = event else { return None };
        let items = UserItems::build(|items| {
            for fill in batch.fills.iter().filter(|fill| fill.twap_id.is_some()) {
                items.push(fill.user, |out| put!(out, r#"{"fill":"#, fill.json, r#","twapId":"#, fill.twap_id, "}"));
            }
        });
        Some(items.into())
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "userTwapSliceFills", "user": user})
    }
}

pub struct TwapHistory;

impl Kind for TwapHistory {
    const TYPE: &str = "userTwapHistory";
    const LIST: &str = "history";
    const NEEDS: Option<Stream> = Some(Stream::Twaps);
    const HISTORY_BYTES: usize = 2 << 20;
    const MILLIS_PER_TIME_UNIT: u64 = 1_000;
    const IDENTITY: &[&str] = &["/state/coin", "/state/timestamp", "/status/status"];

    fn items(event: &Event, _: impl Fn(Address) -> bool) -> Option<Arc<UserItems>> {
        let Event::Twaps(twaps) = event else { return None };
        let items = UserItems::build(|items| {
            for twap in *twaps {
                items.push(twap.user, |out| {
                    put!(
                        out,
                        r#"{"time":"#,
                        twap.time / 1_000,
                        r#","state":"#,
                        twap.state,
                        r#","status":"#,
                        twap.status
                    );
                    put!(out, r#","twapId":"#, twap.id, "}");
                });
            }
        });
        Some(items.into())
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "twapHistory", "user": user})
    }
}

pub struct Fundings;

impl Kind for Fundings {
    const TYPE: &str = "userFundings";
    const LIST: &str = "fundings";
    const NEEDS: Option<Stream> = Some(Stream::Misc);
    const HISTORY_BYTES: usize = 8 << 20;
    const IDENTITY: &[&str] = &["/time", "/coin"];

    fn items(event: &Event, _: impl Fn(Address) -> bool) -> Option<Arc<UserItems>> {
        if let Event::Misc(misc) = event { Some(misc.fundings.clone()) } else { None }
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

pub struct Ledger;

impl Kind for Ledger {
    const TYPE: &str = "userNonFundingLedgerUpdates";
    const LIST: &str = "nonFundingLedgerUpdates";
    const NEEDS: Option<Stream> = Some(Stream::Misc);
    const HISTORY_BYTES: usize = 4 << 20;
    const IDENTITY: &[&str] = &["/time", "/hash", "/delta/type"];

    fn items(event: &Event, _: impl Fn(Address) -> bool) -> Option<Arc<UserItems>> {
        if let Event::Misc(misc) = event { Some(misc.ledger.clone()) } else { None }
    }

    fn request(user: Address, now: Millis) -> Value {
        json!({"type": "userNonFundingLedgerUpdates", "user": user, "startTime": now.saturating_sub(30 * DAY)})
    }
}

pub struct Orders;

impl Kind for Orders {
    const TYPE: &str = "userHistoricalOrders";
    const LIST: &str = "orderHistory";
    const NEEDS: Option<Stream> = None;
    const HISTORY_BYTES: usize = 4 << 20;
    const TIME: &str = "/statusTimestamp";
    const IDENTITY: &[&str] = &["/order/oid", "/status"];

    /// Rejections would crowd everything else out of the history, so they count only for users who are watched.
    fn items(event: &Event, is_watched: impl Fn(Address) -> bool) -> Option<Arc<UserItems>> {
        let Event::Statuses(stamp, statuses) = event else { return None };
        let items = UserItems::build(|items| {
            for status in *statuses {
                let Some(user) = status.user().filter(|&user| !status.is_rejection() || is_watched(user)) else {
                    continue;
                };
                items.push(user, |out| {
                    put!(out, r#"{"order":"#);
                    status.order.put_whole(out);
                    put!(out, r#","status":"#, status.word(), r#","statusTimestamp":"#);
                    put!(out, status.time().unwrap_or(stamp.time), "}");
                });
            }
        });
        Some(items.into())
    }

    fn request(user: Address, _: Millis) -> Value {
        json!({"type": "historicalOrders", "user": user})
    }
}
