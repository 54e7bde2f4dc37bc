//! What real nodes write that is not quite an order or a trade.

use std::collections::BTreeMap;

use hypergate_simulator::{Layout, MarketConfig};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Gateway, Mirror, Node};

const YES: &str = "#9990";
const NO: &str = "#9991";

async fn info(stage: &Stage, query: Value) -> Value {
    serde_json::from_str(&stage.gateway.post("/test-key/info", query).await.1).unwrap()
}

async fn levels(stage: &Stage, coin: &str) -> Value {
    info(stage, json!({"type": "l2Book", "coin": coin})).await["levels"].take()
}

fn level(px: &str, sz: &str, n: u32) -> Value {
    json!({"px": px, "sz": sz, "n": n})
}

fn in_coin(coin: &str, value: Value) -> Value {
    with(value, json!({"coin": coin}))
}

#[tokio::test]
async fn fills_that_match_no_order_are_no_trades() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.play([cancel(order(2, "A", "11.0", "1.0")), trade("9.0", "1.0", 1)].concat()).await;
    for subscription in [json!({"type": "trades"}), json!({"type": "candle", "interval": "1M"})] {
        stage.client.subscribe(in_coin(COIN, subscription)).await;
        stage.rest().await;
    }
    stage.client.subscribe(json!({"type": "allFills", "coin": COIN})).await;

    let kinds = "Split Outcome,Merge Outcome,Negate Outcome,Merge Question,Settlement,Net Child Vaults,\
        Spot Dust Conversion";
    let odd = |dir| filled(ALICE, &with(fill("B", "0.5", "0.00000861410000001", 0), json!({"dir": dir})));
    stage.play(kinds.split(',').map(odd).collect()).await;

    let [fills] = &stage.rest().await[..] else { panic!("more came than the fills") };
    assert_eq!(fills["fills"].as_array().unwrap().len(), 7);
    assert_eq!(info(&stage, json!({"type": "allMids"})).await[COIN], "9.0");
}

#[tokio::test]
async fn an_outcomes_coins_show_one_book_whether_the_node_writes_an_order_once_or_twice() {
    for is_doubled in [false, true] {
        let mut stage = Stage::new(Layout::ByBlock, &[]).await;
        let bid = in_coin(YES, order(11, "B", "0.4", "10.0"));
        let other = in_coin(NO, order(12, "A", "0.6", "5.0"));
        let bid_again = in_coin(NO, order(11, "A", "0.6", "10.0"));
        let also = |events: Events| if is_doubled { events } else { Vec::new() };

        let left_at = stage.play(place(in_coin(YES, order(10, "A", "0.7", "1.0")))).await;
        stage.client.subscribe(json!({"type": "l2BookDiff", "coin": NO})).await;
        assert_eq!(stage.client.data("l2BookDiff").await["Snapshot"]["levels"], json!([[level("0.3", "1.0", 1)], []]));

        stage.play([place(bid.clone()), also(place(bid_again.clone())), place(other)].concat()).await;
        assert_eq!(levels(&stage, YES).await, json!([[level("0.4", "15.0", 2)], [level("0.7", "1.0", 1)]]));
        assert_eq!(levels(&stage, NO).await, json!([[level("0.3", "1.0", 1)], [level("0.6", "15.0", 2)]]));
        let mids = info(&stage, json!({"type": "allMids"})).await;
        assert_eq!((&mids[YES], &mids[NO]), (&json!("0.55"), &json!("0.45")));

        stage.play([cancel(bid), also(cancel(bid_again))].concat()).await;
        let changed = |data: Value| data["Updates"]["book_diffs"][0]["levels"].clone();
        for left in [level("0.6", "15.0", 2), level("0.6", "5.0", 1)] {
            assert_eq!(changed(stage.client.data("l2BookDiff").await), json!([[], [left]]));
        }

        let mut client = stage.gateway.client().await;
        client.subscribe(json!({"type": "l2BookDiff", "coin": YES, "fromHeight": left_at})).await;
        assert_eq!(changed(client.data("l2BookDiff").await), json!([[level("0.4", "5.0", 1)], []]));
        let orders = Mirror::join(&mut client, NO).await.queue;
        assert_eq!(orders.map(|side| side.len()), [0, 1], "L4 has each order where the node has it");
    }
}

#[tokio::test]
async fn the_changes_of_every_kind_of_market_lead_to_its_book() {
    let node = Node::with_market(Layout::ByBlock, &MarketConfig { coins: 20, orders: 400, ..Default::default() }).await;
    let gateway = Gateway::start(&node, &[]).await;
    let mut stage = Stage::on(node, gateway).await;
    stage.client.subscribe(json!({"type": "l2BookDiff", "marketTypes": ["*"]})).await;
    stage.node.run(150);
    stage.play(Vec::new()).await;

    let mut books: BTreeMap<String, BTreeMap<_, _>> = BTreeMap::new();
    let by_price = |levels: &Value| -> BTreeMap<_, _> {
        let side = |side: usize| levels[side].as_array().unwrap().iter().map(move |level| (side, level));
        (0..2).flat_map(side).map(|(side, level)| ((side, level["px"].to_string()), level.clone())).collect()
    };
    for message in stage.rest().await {
        let data = &message["data"];
        let entries = data["Updates"]["book_diffs"].as_array().into_iter().flatten();
        for entry in entries.chain(data.get("Snapshot")) {
            let book = books.entry(entry["coin"].as_str().unwrap().into()).or_default();
            book.extend(by_price(&entry["levels"]));
            book.retain(|_, level| level["n"] != 0);
        }
    }
    assert!(books.keys().any(|coin| coin.starts_with('#')), "the market has no outcome");
    for (coin, book) in books {
        let whole = info(&stage, json!({"type": "l2Book", "coin": coin, "nLevels": 1_000})).await;
        assert_eq!(book, by_price(&whole["levels"]), "{coin}");
    }
}

#[tokio::test]
async fn an_outcomes_trade_shows_once_on_each_coin() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.play(place(in_coin(YES, order(10, "A", "0.7", "1.0")))).await;
    stage.client.subscribe(json!({"type": "trades", "coin": NO})).await;

    let side = |user, coin, side, px, tid| filled(user, &in_coin(coin, fill(side, px, "2.0", tid)));
    let in_one_coin = [side(ALICE, YES, "B", "0.7", 1), side(BOB, YES, "A", "0.7", 1)];
    let across = [side(ALICE, YES, "B", "0.8", 2), side(BOB, NO, "B", "0.2", 2)];
    stage.play([in_one_coin, across].concat()).await;

    let trades = stage.client.data("trades").await;
    assert_eq!(Vec::from_iter(trades.as_array().unwrap().iter().map(|trade| trade["px"].clone())), ["0.3", "0.2"]);
    assert_eq!((&trades[0]["side"], &trades[0]["users"]), (&json!("A"), &json!([BOB, ALICE])));
}

#[tokio::test]
async fn an_order_of_size_zero_is_in_l4_and_in_no_level() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let (ask, bid) = (order(2, "A", "11.0", "1.0"), order(3, "B", "9.0", "0.0"));
    let emptied = diff(&ask, json!({"update": {"origSz": "1.0", "newSz": "0.0"}}));
    stage.client.subscribe(json!({"type": "l2BookDiff", "coin": COIN})).await;
    stage.client.data("l2BookDiff").await;

    stage.play([vec![emptied], place(bid.clone())].concat()).await;
    assert_eq!(levels(&stage, COIN).await, json!([[level("9.0", "1.0", 1)], []]));
    let changes = stage.client.data("l2BookDiff").await["Updates"]["book_diffs"][0]["levels"].take();
    assert_eq!(changes, json!([[], [level("11.0", "0", 0)]]));
    let orders = Mirror::join(&mut stage.gateway.client().await, COIN).await.queue;
    assert_eq!(orders.map(|side| side.len()), [2, 1]);

    stage.play([cancel(ask), cancel(bid)].concat()).await;
    assert_eq!(stage.rest().await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_floats_tail_puts_no_book_in_doubt() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for (oid, [placed, remembered, left]) in (3..).zip([
        ["2460032.6000000001", "2460032.6", "0.30000000000000004"],
        ["38168831.19739", "38168831.1973899975", "0.29999999999999999"],
        ["24600326000.1", "24600326000.099998", "0.3"],
    ]) {
        let large = order(oid, "B", "10.0", placed);
        stage.play(place(large.clone())).await;
        stage.play(vec![diff(&large, json!({"update": {"origSz": remembered, "newSz": left}}))]).await;
    }
    assert_eq!(levels(&stage, COIN).await[0][0], level("10.0", "0.9", 3));
    assert_eq!(stage.node.simulated.snapshots_written(), 1);
}
