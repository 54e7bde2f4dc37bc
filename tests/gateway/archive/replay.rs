//! A replay gives what clients got live.

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use super::{Site, busiest_user, fills, info};
use crate::harness::script::{diff, order};
use crate::harness::{Client, Gateway, KEY, Node, Places, Process, eventually, hypergate};

async fn replay(site: &Site, flags: &[&str]) -> (Process, Gateway) {
    let own = ["replay", "--archive", &site.archive, "--listen", "127.0.0.1:0", "--key", KEY];
    let process = Process::start(hypergate(&[&own[..], flags].concat()));
    let gateway = Gateway::at(process.says("listening on ").await.parse().unwrap());
    gateway.comes_to_answer("/readyz", 200).await;
    (process, gateway)
}

/// All messages up to the close, which must be a normal one.
async fn hear(mut client: Client) -> Vec<Value> {
    let mut messages = Vec::new();
    loop {
        match client.try_text().await {
            Ok(text) => messages.push(serde_json::from_str(&text).unwrap()),
            Err(1000) => return messages,
            Err(code) => panic!("closed with {code}"),
        }
    }
}

async fn subscribed(gateway: &Gateway, subscriptions: &[Value]) -> Client {
    let mut client = gateway.client().await;
    for subscription in subscriptions {
        client.send(json!({"method": "subscribe", "subscription": subscription})).await;
    }
    client
}

#[tokio::test]
async fn a_faulty_run_replays_with_the_same_events_and_gaps() {
    let mut site = Site::new(Layout::ByBlock).await;
    let recorder = site.recorder(&[]);
    recorder.says("stored a checkpoint").await;
    let gateway = Gateway::start(&site.node, &[]).await;
    let subscriptions = [json!({"type": "feedStatus"}), json!({"type": "allFills"})];
    let mut live = subscribed(&gateway, &subscriptions).await;
    live.next_where(|message| message["data"]["subscription"]["type"] == "allFills").await;

    site.node.run(30);
    let lost = site.node.advance();
    let mut line: Value = serde_json::from_slice(&lost.lines(Stream::BookDiffs, Layout::ByBlock)).unwrap();
    line["events"].as_array_mut().unwrap().push(diff(&order(u64::MAX >> 20, "B", "9.0", "1.0"), json!("remove")).1);
    site.node.files.append(Stream::BookDiffs, lost.time_ms, format!("{line}\n").as_bytes()).unwrap();
    for stream in [Stream::OrderStatuses, Stream::TwapStatuses, Stream::MiscEvents] {
        site.node.files.append(stream, lost.time_ms, &lost.lines(stream, Layout::ByBlock)).unwrap();
    }
    site.node.run(3);
    eventually("a recovery", async || (recorder.log().matches("loaded a snapshot").count() > 1).then_some(())).await;
    site.node.run(30);
    let last = site.node.step_until(|block| block.event_count(Stream::Fills) > 0);
    let book = site.node.simulated.market().resting("BTC");
    site.store().await;

    let (mut process, gateway) = replay(&site, &["--speed", "max", "--to", &last.height.to_string()]).await;
    let books = subscribed(&gateway, &[json!({"type": "l2Book", "coin": "BTC"})]).await;
    let (mut events, books) = tokio::join!(hear(subscribed(&gateway, &subscriptions).await), hear(books));
    let is_event = |message: &Value| message["channel"] == "allFills" || message["channel"] == "feedGap";
    events.retain(is_event);
    assert!(events.iter().any(|message| message["data"]["after"] == lost.height - 1));
    for message in &events {
        assert_eq!(&live.next_where(is_event).await, message);
    }
    assert_eq!(books.last().unwrap()["data"]["levels"][0][0]["px"], book[0][0][1]["limitPx"]);
    assert!(process.exit().await.success());
}

#[tokio::test]
async fn two_runs_at_max_are_the_same_and_skip_no_block() {
    let (site, blocks) = Site::imported(120).await;
    let subscriptions = ["l4Book", "l2Book", "bbo", "trades"].map(|kind| json!({"type": kind, "coin": "BTC"}));
    let mut runs = Vec::new();
    for _ in 0..2 {
        let (_process, gateway) = replay(&site, &["--speed", "max"]).await;
        runs.push(hear(subscribed(&gateway, &subscriptions).await).await);
    }
    assert_eq!(runs[0], runs[1]);
    let has_btc = |block: &&hypergate_simulator::Block| {
        let [diffs, statuses] =
            [Stream::BookDiffs, Stream::OrderStatuses].map(|it| Node::events(block, it));
        diffs.iter().any(|diff| diff["coin"] == "BTC") || statuses.iter().any(|it| it["order"]["coin"] == "BTC")
    };
    let updates =
        runs[0].iter().filter(|message| message["channel"] == "l4Book" && message["data"]["Updates"].is_object());
    assert_eq!(updates.count(), blocks.iter().filter(has_btc).count());
}

#[tokio::test]
async fn places_positions_and_prices_replay_and_the_mempool_is_refused() {
    let (site, blocks) = Site::imported(120).await;
    let (_process, gateway) = replay(&site, &["--speed", "max"]).await;
    assert!(gateway.client().await.refused(json!({"type": "mempool"})).await.contains("a replay has no mempool"));
    let user = &site.node.queue("BTC")[0][0].user;
    let subscriptions = [
        json!({"type": "queuePosition", "user": user}),
        json!({"type": "positions"}),
        json!({"type": "perpPrices", "dex": "xyz"}),
    ];
    let messages = hear(subscribed(&gateway, &subscriptions).await).await;
    let of = |channel: &'static str| messages.iter().filter(move |it| it["channel"] == channel).map(|it| &it["data"]);

    let (mut places, mut expected) = (Places::default(), Places::default());
    of("queuePosition").for_each(|data| places.take(data));
    let coins: Vec<String> = site.node.simulated.market().coins().map(String::from).collect();
    coins.iter().for_each(|coin| expected.add_book(user, coin, &site.node.queue(coin)));
    assert_eq!(places, expected);

    let is_perp = |fill: &Value| !fill[1]["coin"].as_str().unwrap().contains(['@', '/']);
    let traded = blocks.iter().filter(|block| Node::events(block, Stream::Fills).iter().any(is_perp));
    let heights = of("positions").map(|data| data["block_height"].as_u64().unwrap());
    assert_eq!(Vec::from_iter(heights), Vec::from_iter(traded.map(|block| block.height)));

    let last = blocks.iter().flat_map(|block| Node::events(block, Stream::OracleUpdates)).last().unwrap();
    let mark = &last["oracle_pxs"]["coin_to_mark_px"][0][1]["px"];
    assert_eq!(&of("perpPrices").next_back().unwrap()["prices"]["xyz:XYZ100"]["markPx"], mark);
}

#[tokio::test]
async fn nothing_of_its_future_shows_and_actions_are_refused() {
    let (site, blocks) = Site::imported(120).await;
    let (_process, gateway) = replay(&site, &["--from", &blocks[59].height.to_string()]).await;
    let mut past = fills(&blocks[..60]);
    let user = busiest_user(&past);
    past.retain(|fill| fill[0] == user);
    let answer = info(&gateway, json!({"type": "userFillsByTime", "user": user, "startTime": 0})).await;
    assert_eq!(answer, json!(super::without_users(&past)));

    let book = json!({"type": "l2Book", "coin": "BTC", "atHeight": blocks[60].height});
    assert_eq!(gateway.post(&format!("/info?key={KEY}"), book).await.0, 400);
    assert!(gateway.post(&format!("/exchange?key={KEY}"), "{}").await.1.contains("a replay takes no actions"));
}
