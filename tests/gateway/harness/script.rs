//! Events written by hand.

use hypergate_simulator::{Block, Layout, Stream};
use serde_json::{Value, json};

use super::{Client, Gateway, Node};

pub const ALICE: &str = "0xabababababababababababababababababababab";
pub const BOB: &str = "0xcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcdcd";
pub const BUILDER: &str = "0xefefefefefefefefefefefefefefefefefefefef";
pub const COIN: &str = "OURS";
pub const TIME: &str = "2026-01-01T00:00:00.000000001";
pub const TIME_MS: u64 = 1_767_225_600_000;

pub type Events = Vec<(Stream, Value)>;

pub struct Stage {
    pub node: Node,
    pub gateway: Gateway,
    pub client: Client,
}

impl Stage {
    pub async fn new(layout: Layout, flags: &[&str]) -> Self {
        let node = Node::start(layout).await;
        let gateway = Gateway::start(&node, flags).await;
        Self::on(node, gateway).await
    }

    /// Gives [`COIN`] a bid at 9.0, order 1, and an ask at 11.0, order 2.
    pub async fn on(node: Node, gateway: Gateway) -> Self {
        let mut stage = Self { client: gateway.client().await, node, gateway };
        stage.play([place(order(1, "B", "9.0", "1.0")), place(order(2, "A", "11.0", "1.0"))].concat()).await;
        stage
    }

    /// Writes the market's next block with these events added, and waits until the gateway has it. Gives its height.
    pub async fn play(&mut self, events: Events) -> u64 {
        self.play_except(events, None).await
    }

    /// As [`play`](Self::play), with nothing written to one stream.
    pub async fn play_except(&mut self, events: Events, left_out: Option<Stream>) -> u64 {
        let block = self.node.advance();
        for stream in Stream::ALL.into_iter().filter(|&stream| Some(stream) != left_out) {
            let lines = lines_with(&block, (stream, self.node.layout), &events);
            if !lines.is_empty() {
                self.node.files.append(stream, block.time_ms, lines.as_bytes()).unwrap();
            }
        }
        if self.node.layout == Layout::Streaming {
            // The gateway's height passes a block with no book lines only when the next one has ended.
            let is_empty = |stream| lines_with(&block, (stream, Layout::Streaming), &events).is_empty();
            if is_empty(Stream::BookDiffs) && is_empty(Stream::OrderStatuses) {
                self.node.step_with_events();
            }
            self.node.step_with_events();
        }
        self.gateway.reach(block.height).await;
        block.height
    }

    pub async fn rest(&mut self) -> Vec<Value> {
        self.client.rest().await
    }
}

/// One stream's lines of a block, with that stream's `events` added.
pub fn lines_with(block: &Block, (stream, layout): (Stream, Layout), events: &Events) -> String {
    let line: Value = serde_json::from_slice(&block.lines(stream, Layout::ByBlock)).unwrap();
    let mut all = Node::events(block, stream);
    all.extend(events.iter().filter(|(own, _)| *own == stream).map(|(_, event)| event.clone()));
    let lists = if layout == Layout::ByBlock { vec![&all[..]] } else { all.chunks(1).collect() };
    lists.into_iter().map(|events| format!("{}\n", with(line.clone(), json!({"events": events})))).collect()
}

/// `value` with these keys set.
pub fn with(mut value: Value, changes: Value) -> Value {
    value.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    value
}

pub fn keys(object: &Value) -> String {
    object.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ")
}

pub fn order(oid: u64, side: &str, px: &str, sz: &str) -> Value {
    json!({
        "coin": COIN, "side": side, "limitPx": px, "sz": sz, "oid": oid, "timestamp": 5, "triggerCondition": "N/A",
        "isTrigger": false, "triggerPx": "0.0", "children": [], "isPositionTpsl": false, "reduceOnly": false,
        "orderType": "Limit", "origSz": sz, "tif": "Gtc", "cloid": null,
    })
}

/// Of Alice's.
pub fn status(word: &str, order: &Value) -> (Stream, Value) {
    let event = json!({"time": TIME, "user": ALICE, "hash": null, "builder": null, "status": word, "order": order});
    (Stream::OrderStatuses, event)
}

pub fn diff(order: &Value, change: Value) -> (Stream, Value) {
    let (oid, coin, side, px) = (&order["oid"], &order["coin"], &order["side"], &order["limitPx"]);
    (
        Stream::BookDiffs,
        json!({"user": ALICE, "oid": oid, "coin": coin, "side": side, "px": px, "raw_book_diff": change}),
    )
}

pub fn place(order: Value) -> Events {
    vec![status("open", &order), diff(&order, json!({"new": {"sz": order["sz"]}}))]
}

pub fn cancel(order: Value) -> Events {
    vec![status("canceled", &order), diff(&order, json!("remove"))]
}

/// The buyer is the taker. The oid is 1 for a buyer and 2 for a seller.
pub fn fill(side: &str, px: &str, sz: &str, tid: u64) -> Value {
    json!({
        "coin": COIN, "px": px, "sz": sz, "side": side, "time": TIME_MS, "startPosition": "0.0", "dir": "Open Long",
        "closedPnl": "-1.5", "hash": "0x01", "oid": 1 + u64::from(side == "A"), "crossed": side == "B", "fee": "0.25",
        "tid": tid, "feeToken": "USDC", "twapId": null,
    })
}

pub fn filled(user: &str, fill: &Value) -> (Stream, Value) {
    (Stream::Fills, json!([user, fill]))
}

/// Alice buys from Bob.
pub fn trade(px: &str, sz: &str, tid: u64) -> Events {
    vec![filled(ALICE, &fill("B", px, sz, tid)), filled(BOB, &fill("A", px, sz, tid))]
}

pub fn misc(inner: Value) -> (Stream, Value) {
    (Stream::MiscEvents, json!({"time": TIME, "hash": "0x02", "inner": inner}))
}

/// Each coin with its mark price. Its other two are 9.4 and 9.3.
pub fn oracle(marks: &[(&str, &str)]) -> (Stream, Value) {
    let list = |px: Option<&str>| {
        let entry = |(coin, mark): &(&str, &str)| json!([coin, {"px": px.unwrap_or(mark), "last_update_time": TIME}]);
        Value::from_iter(marks.iter().map(entry))
    };
    let lists = json!({
        "coin_to_mark_px": list(None), "coin_to_oracle_px": list(Some("9.4")), "coin_to_external_perp_px": list(Some("9.3")),
    });
    (Stream::OracleUpdates, json!({"update_class": "Deployer", "oracle_pxs": lists}))
}

pub fn twap(id: u64, status: Value) -> (Stream, Value) {
    // As older nodes write it.
    let mut state = twap_state("0.0", "0.0");
    state.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    (Stream::TwapStatuses, json!({"time": TIME, "twap_id": id, "state": state, "status": status}))
}

pub fn twap_state(sz: &str, notional: &str) -> Value {
    json!({
        "coin": COIN, "user": ALICE, "side": "B", "sz": "4.0", "executedSz": sz, "executedNtl": notional,
        "timestamp": 1, "trigger": null, "stopPx": null,
    })
}

pub fn funding(users: impl IntoIterator<Item = String>) -> (Stream, Value) {
    let pay =
        |user| json!({"user": user, "coin": COIN, "funding_amount": "-0.5", "szi": "2.0", "funding_rate": "0.01"});
    misc(json!({"Funding": {"deltas": users.into_iter().map(pay).collect::<Vec<_>>()}}))
}

/// Something for each channel of events.
pub fn everything(n: u64) -> Events {
    let liquidation = json!({"liquidatedUser": ALICE, "markPx": "9.0", "method": "market"});
    let forced = with(fill("B", "10.0", "1.0", 2 * n), json!({"builder": BUILDER, "liquidation": liquidation}));
    let slice = with(fill("B", "10.0", "1.0", 2 * n + 1), json!({"twapId": n}));
    let transfer = misc(json!({"LedgerUpdate": {"users": [ALICE], "delta": {"type": "deposit", "usdc": "1.0"}}}));
    let ended = status("marginCanceled", &order(100 + n, "B", "1.0", "1.0"));
    let activated = twap(n, json!("activated"));
    vec![filled(ALICE, &forced), filled(ALICE, &slice), transfer, ended, activated, funding([ALICE.into()])]
}
