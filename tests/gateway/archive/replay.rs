//! A replay's clock, and what it shows.

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use super::{Site, busiest_user, fills, info};
use crate::harness::script::{ALICE, funding, keys, trade};
use crate::harness::{Client, Gateway, KEY, Node, Places, Process, hypergate};

pub async fn replay(archive: &str, flags: &[&str]) -> (Process, Gateway) {
    let own = ["replay", "--archive", archive, "--listen", "127.0.0.1:0", "--key", KEY];
    let process = Process::start(hypergate(&[&own[..], flags].concat()));
    let gateway = Gateway::at(process.says("listening on ").await.parse().unwrap());
    gateway.comes_to_answer("/readyz", 200).await;
    (process, gateway)
}

/// All messages up to the close, which must be a normal one.
pub async fn hear(mut client: Client) -> Vec<Value> {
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
async fn a_block_waits_for_its_time_at_the_chosen_speed() {
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let before = site.node.settle("BTC").0;
    site.node.time_ms += 3_600_000;
    let after = site.node.settle("BTC").0;
    site.import().unwrap();
    let book = [json!({"type": "l4Book", "coin": "BTC"})];
    let height = |message: &Value| message["data"]["Updates"]["block_height"].as_u64();

    let (_process, gateway) = replay(&site.archive, &[]).await;
    let mut client = subscribed(&gateway, &book).await;
    client.next_where(|message| height(message) == Some(before)).await;
    // A replay that did not wait would have ended by then.
    tokio::time::sleep(std::time::Duration::from_millis(300)).await;
    assert_eq!(info(&gateway, json!({"type": "l4BookSnapshot", "coin": "BTC"})).await["height"], before);

    let (mut process, gateway) = replay(&site.archive, &["--speed", "10000"]).await;
    assert_eq!(hear(subscribed(&gateway, &book).await).await.last().and_then(height), Some(after));
    assert!(process.exit().await.success());
}

#[tokio::test]
async fn a_large_funding_keeps_its_place_among_the_blocks() {
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let others = (0..5_000).map(|user| format!("0x{user:040x}"));
    site.play(vec![funding(others.chain([ALICE.into()]))]);
    site.play(trade("10.0", "1.0", 1));
    site.import().unwrap();

    let (_process, gateway) = replay(&site.archive, &["--speed", "max"]).await;
    let heard = hear(subscribed(&gateway, &[json!({"type": "userEvents", "user": ALICE})]).await).await;
    assert_eq!(Vec::from_iter(heard[1..].iter().map(|message| keys(&message["data"]))), ["funding", "fills"]);
}

#[tokio::test]
async fn sdks_get_the_markets_with_no_node_even_in_imported_blocks() {
    let (mut site, _) = Site::imported(5).await;
    let recorder = site.recorder(&[]);
    // The import may have left a checkpoint at its last block, which stays as it is. These blocks bring a later one.
    site.node.run(30);
    site.store().await;
    drop(recorder);
    let meta = info(&Gateway::start(&site.node, &[]).await, json!({"type": "meta"})).await;

    let (_process, gateway) = replay(&site.archive, &[]).await;
    assert_eq!(info(&gateway, json!({"type": "meta"})).await, meta);
    let contexts = vec![json!({}); meta["universe"].as_array().unwrap().len()];
    assert_eq!(info(&gateway, json!({"type": "metaAndAssetCtxs", "dex": ""})).await, json!([meta, contexts]));
}

#[tokio::test]
async fn two_runs_at_max_are_the_same_and_skip_no_block() {
    let (site, blocks) = Site::imported(120).await;
    let subscriptions = ["l4Book", "l2Book", "bbo", "trades"].map(|kind| json!({"type": kind, "coin": "BTC"}));
    let mut runs = Vec::new();
    for _ in 0..2 {
        let (_process, gateway) = replay(&site.archive, &["--speed", "max"]).await;
        runs.push(hear(subscribed(&gateway, &subscriptions).await).await);
    }
    assert_eq!(runs[0], runs[1]);
    let has_btc = |block: &&hypergate_simulator::Block| {
        let [diffs, statuses] = [Stream::BookDiffs, Stream::OrderStatuses].map(|it| Node::events(block, it));
        diffs.iter().any(|diff| diff["coin"] == "BTC") || statuses.iter().any(|it| it["order"]["coin"] == "BTC")
    };
    let updates =
        runs[0].iter().filter(|message| message["channel"] == "l4Book" && message["data"]["Updates"].is_object());
    assert_eq!(updates.count(), blocks.iter().filter(has_btc).count());
}

#[tokio::test]
async fn places_positions_and_prices_replay_and_the_mempool_is_refused() {
    let (site, blocks) = Site::imported(120).await;
    let (_process, gateway) = replay(&site.archive, &["--speed", "max"]).await;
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
    let (_process, gateway) = replay(&site.archive, &["--from", &blocks[59].height.to_string()]).await;
    let mut past = fills(&blocks[..60]);
    let user = busiest_user(&past);
    past.retain(|fill| fill[0] == user);
    let answer = info(&gateway, json!({"type": "userFillsByTime", "user": user, "startTime": 0})).await;
    assert_eq!(answer, json!(super::without_users(&past)));

    let ranges = info(&gateway, json!({"type": "archiveRanges"})).await;
    assert_eq!(ranges[0]["last"], json!({"height": blocks[59].height, "time": blocks[59].time_ms}));
    let book = json!({"type": "l2Book", "coin": "BTC", "atHeight": blocks[60].height});
    assert_eq!(gateway.post(&format!("/info?key={KEY}"), book).await.0, 400);
    assert!(gateway.post(&format!("/exchange?key={KEY}"), "{}").await.1.contains("a replay takes no actions"));
}

#[tokio::test]
async fn it_ends_where_every_stream_is_stored() {
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let last = site.node.step_until(|block| block.event_count(Stream::Fills) > 0).height;
    // As a running recorder leaves it.
    for block in (0..20).map(|_| site.node.advance()).collect::<Vec<_>>() {
        for stream in [Stream::BookDiffs, Stream::OrderStatuses] {
            site.node.files.append(stream, block.time_ms, &block.lines(stream, Layout::ByBlock)).unwrap();
        }
    }
    site.import().unwrap();
    let (_process, gateway) = replay(&site.archive, &["--speed", "max"]).await;
    let messages = hear(subscribed(&gateway, &[json!({"type": "feedStatus"}), json!({"type": "l2Book"})]).await).await;
    let books = messages.iter().filter(|message| message["channel"] == "l2Book");
    assert_eq!(books.filter_map(|book| book["data"]["block_height"].as_u64()).max(), Some(last));
    assert!(messages.iter().all(|message| message["channel"] != "feedGap"));
}
