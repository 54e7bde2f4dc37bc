//! `/info` about the past, and resumes that reach into the archive.

use hypergate_simulator::{Layout, Stream};
use rust_decimal::Decimal;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{OFTEN, Site, busiest_user, fills, info, without_users};
use crate::harness::{Gateway, KEY, Node};

/// The answer, and its `X-Hypergate-Missing`.
pub async fn with_missing(gateway: &Gateway, request: Value) -> (String, Option<String>) {
    let (body, mut response) = (request.to_string(), String::new());
    let head =
        format!("POST /info?key={KEY} HTTP/1.1\r\nhost: h\r\nconnection: close\r\ncontent-length: {}", body.len());
    let mut socket = TcpStream::connect(gateway.address).await.unwrap();
    socket.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).await.unwrap();
    socket.read_to_string(&mut response).await.unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (body.into(), head.lines().find_map(|line| line.strip_prefix("x-hypergate-missing: ")).map(Into::into))
}

#[tokio::test]
async fn lists_reach_from_the_archives_start_to_the_newest_block() {
    let (mut site, mut blocks) = Site::imported(260).await;
    site.node.files.clear().unwrap();
    blocks.extend(site.node.run(140));
    let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
    let mut all = fills(&blocks);
    let user = busiest_user(&all);

    let btc = all.iter().map(|fill| &fill[1]).filter(|fill| fill["coin"] == "BTC" && fill["crossed"] == true);
    let btc: Vec<_> = btc.cloned().collect();
    let request = json!({"type": "candleSnapshot", "req": {"coin": "BTC", "interval": "1h", "startTime": 0}});
    let candles = info(&gateway, request).await.as_array().unwrap().clone();
    let sum = |items: &[Value], key| {
        items.iter().map(|it| it[key].as_str().unwrap().parse::<Decimal>().unwrap()).sum::<Decimal>()
    };
    assert_eq!(sum(&candles, "v"), sum(&btc, "sz"));
    assert_eq!((&candles[0]["o"], &candles.last().unwrap()["c"]), (&btc[0]["px"], &btc.last().unwrap()["px"]));
    assert_eq!(
        info(&gateway, json!({"type": "recentTrades", "coin": "BTC"})).await[0]["tid"],
        btc.last().unwrap()["tid"]
    );

    all.retain(|fill| fill[0] == user);
    let mut own = without_users(&all);
    let by_time = |from: u64| json!({"type": "userFillsByTime", "user": user, "startTime": from});
    assert_eq!(with_missing(&gateway, by_time(blocks[0].time_ms)).await, (json!(own).to_string(), None));
    assert_eq!(with_missing(&gateway, by_time(5)).await.1, Some(format!("5-{}", blocks[0].time_ms - 1)));
    own.reverse();
    assert_eq!(info(&gateway, json!({"type": "userFills", "user": user})).await, json!(own));

    let statuses = blocks.iter().flat_map(|block| Node::events(block, Stream::OrderStatuses));
    let is_refusal = |status: &Value| {
        let placed = blocks.iter().find(|block| status["order"]["timestamp"] == block.time_ms);
        status["status"].as_str().unwrap().ends_with("ejected")
            && placed.is_some_and(|block| Node::events(block, Stream::OrderStatuses).contains(status))
    };
    let kept = |status: &Value| status["user"] == user && !is_refusal(status);
    let expected: Vec<_> = statuses.filter(kept).rev().map(|it| [it["order"].clone(), it["status"].clone()]).collect();
    let orders = info(&gateway, json!({"type": "historicalOrders", "user": user})).await;
    let got = orders.as_array().unwrap().iter().map(|it| [it["order"].clone(), it["status"].clone()]);
    assert_eq!(Vec::from_iter(got), expected);
    let status = async |oid: &Value| info(&gateway, json!({"type": "orderStatus", "user": user, "oid": oid})).await;
    assert_eq!(status(&orders[0]["order"]["oid"]).await, json!({"status": "order", "order": orders[0]}));
    assert_eq!(status(&json!(1)).await, json!({"status": "unknownOid"}));
}

#[tokio::test]
async fn a_past_book_is_the_one_that_was_served_then() {
    let mut site = Site::new(Layout::ByBlock).await;
    let gateway = Gateway::start(&site.node, &[&["--archive", &site.archive, "--record"], &OFTEN[..]].concat()).await;
    site.store().await;
    let mut served = Vec::new();
    for _ in 0..4 {
        site.node.run(11);
        gateway.reach(site.node.height()).await;
        for kind in ["l2Book", "l4BookSnapshot"] {
            let request = json!({"type": kind, "coin": "BTC"});
            served.push((info(&gateway, request.clone()).await, request, site.node.height(), site.node.time_ms));
        }
    }
    site.store().await;
    let essentials = |mut book: Value| {
        book.as_object_mut().unwrap().retain(|key, _| key != "epoch" && key != "seq");
        book
    };
    for (book, request, height, time) in served {
        for (key, moment) in [("atHeight", height), ("atTime", time + 30)] {
            let mut request = request.clone();
            request[key] = moment.into();
            assert_eq!(essentials(info(&gateway, request).await), essentials(book.clone()));
        }
    }
    let request = json!({"type": "l2Book", "coin": "BTC", "atHeight": 1});
    let (status, body) = gateway.post(&format!("/info?key={KEY}"), request).await;
    assert!(status == 400 && body.contains("it has those of blocks"), "{body}");
}

#[tokio::test]
async fn a_past_book_reaches_the_blocks_that_are_not_stored_yet() {
    for layout in Layout::ALL {
        let mut site = Site::unwritten(layout).await;
        site.node.run(10);
        site.import().unwrap();
        let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
        let mut moments = Vec::new();
        for _ in 0..3 {
            site.node.run(7);
            moments.push((site.node.height(), site.node.time_ms, site.node.queue("BTC")));
        }
        gateway.reach(site.node.settle("BTC").0).await;

        for (height, time, queue) in moments {
            for (key, moment) in [("atHeight", height), ("atTime", time + 30)] {
                let book = info(&gateway, json!({"type": "l4BookSnapshot", "coin": "BTC", key: moment})).await;
                let oids = |side: usize| book["levels"][side].as_array().unwrap().iter().map(|order| &order["oid"]);
                assert!((0..2).all(|side| oids(side).eq(queue[side].iter().map(|order| order.oid))), "{book}");
            }
        }
        let future = json!({"type": "l2Book", "coin": "BTC", "atHeight": site.node.height() + 1});
        assert_eq!(gateway.post(&format!("/info?key={KEY}"), future).await.0, 400);
    }
}

#[tokio::test]
async fn no_past_book_is_served_across_a_fault_that_the_archive_does_not_know() {
    let (mut site, _) = Site::imported(10).await;
    let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
    let lost = site.node.advance().height;
    site.node.run(3);
    gateway.reach(site.node.height()).await;
    let request = json!({"type": "l2Book", "coin": "BTC", "atHeight": lost + 2});
    let (status, body) = gateway.post(&format!("/info?key={KEY}"), request).await;
    assert!(status == 400 && body.contains("it has those of blocks"), "{body}");
}

#[tokio::test]
async fn a_stop_that_is_rejected_later_does_not_stay_open() {
    use crate::harness::script::{ALICE, order, status, with};
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let stop = with(order(1, "B", "9.0", "1.0"), json!({"isTrigger": true, "timestamp": site.node.time_ms + 70}));
    site.play(vec![status("open", &stop)]);
    site.play(vec![status("minTradeNtlRejected", &stop)]);
    site.import().unwrap();
    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let answer = info(&gateway, json!({"type": "orderStatus", "user": ALICE, "oid": 1})).await;
    assert_eq!(answer["order"]["status"], "minTradeNtlRejected");
}

#[tokio::test]
async fn it_tells_its_ranges_and_the_trades_up_to_a_time() {
    let (site, blocks) = Site::imported(120).await;
    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let first = json!({"height": blocks[0].height - 1, "time": blocks[0].time_ms});
    let last = json!({"height": blocks[119].height, "time": blocks[119].time_ms});
    assert_eq!(info(&gateway, json!({"type": "archiveRanges"})).await, json!([{"first": first, "last": last}]));

    let earlier = fills(&blocks[..=80]);
    let takers = earlier.iter().map(|fill| &fill[1]).filter(|fill| fill["coin"] == "BTC" && fill["crossed"] == true);
    let expected: Vec<_> = takers.rev().take(100).map(|fill| &fill["tid"]).collect();
    let trades = info(&gateway, json!({"type": "recentTrades", "coin": "BTC", "atTime": blocks[80].time_ms})).await;
    assert!(expected.len() > 10);
    assert_eq!(Vec::from_iter(trades.as_array().unwrap().iter().map(|trade| &trade["tid"])), expected);

    let by_height = json!({"type": "recentTrades", "coin": "BTC", "atHeight": blocks[80].height});
    let (status, body) = gateway.post(&format!("/info?key={KEY}"), by_height).await;
    assert!(status == 400 && body.contains("takes atTime"), "{body}");
}

#[tokio::test]
async fn a_resume_runs_from_the_archive_into_live_data() {
    let (mut site, mut blocks) = Site::imported(100).await;
    site.node.files.clear().unwrap();
    blocks.extend(site.node.run(30));
    let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
    let (mut client, user) = (gateway.client().await, busiest_user(&fills(&blocks)));
    client.subscribe(json!({"type": "userFills", "user": user, "fromHeight": blocks[0].height - 1})).await;
    blocks.extend(site.node.run(60));

    let mut expected = fills(&blocks);
    expected.retain(|fill| fill[0] == user);
    let mut got = Vec::new();
    while got.len() < expected.len() {
        got.extend(client.data("userFills").await["fills"].as_array().unwrap().clone());
    }
    assert_eq!(got, without_users(&expected));
}

#[tokio::test]
async fn funding_the_ledger_and_twap_slices_have_hyperliquids_forms() {
    use crate::harness::script::{ALICE, BOB, COIN, TIME, TIME_MS, fill, with};

    let site = Site::new(Layout::ByBlock).await;
    let write = |folder: &str, events: Value| {
        let day = site.path(&format!("old/{folder}_by_block/hourly/20260101"));
        let line = json!({"local_time": TIME, "block_time": TIME, "block_number": 7, "events": events});
        std::fs::create_dir_all(&day).unwrap();
        std::fs::write(format!("{day}/0"), line.to_string()).unwrap();
    };
    let payment = json!({"user": ALICE, "coin": COIN, "funding_amount": "-0.5", "szi": "2.0", "funding_rate": "0.001"});
    let delta = json!({"type": "internalTransfer", "usdc": "25.0", "user": ALICE, "destination": BOB});
    let inner =
        [json!({"Funding": {"deltas": [payment]}}), json!({"LedgerUpdate": {"users": [ALICE, BOB], "delta": delta}})];
    write("misc_events", inner.map(|inner| json!({"time": TIME, "hash": "0xc3", "inner": inner})).into());
    let slice = with(fill("B", "12.0", "1.0", 2), json!({"twapId": 3}));
    write("node_fills", json!([[ALICE, fill("B", "10.0", "1.0", 1)], [ALICE, slice]]));
    site.command(&["import", "--node-dir", &site.path("old")]).unwrap();

    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let ask = async |kind: &str| {
        let request = json!({"type": kind, "user": ALICE, "coin": COIN, "startTime": 0, "aggregateByTime": true});
        info(&gateway, request).await
    };
    let funding = json!({"type": "funding", "coin": COIN, "usdc": "-0.5", "szi": "2.0", "fundingRate": "0.001", "nSamples": null});
    assert_eq!(ask("userFunding").await, json!([{"time": TIME_MS, "hash": format!("0x{:064}", 0), "delta": funding}]));
    assert_eq!(
        ask("fundingHistory").await,
        json!([{"coin": COIN, "fundingRate": "0.001", "premium": null, "time": TIME_MS}])
    );
    assert_eq!(ask("userNonFundingLedgerUpdates").await, json!([{"time": TIME_MS, "hash": "0xc3", "delta": delta}]));
    assert_eq!(ask("userTwapSliceFills").await, json!([{"fill": slice, "twapId": 3}]));
    let merged = ask("userFills").await;
    assert_eq!((&merged[0]["px"], &merged[0]["sz"], &merged[1]), (&json!("11.0"), &json!("2.0"), &Value::Null));
}

#[tokio::test]
async fn a_post_and_a_relay_name_the_missing_times_too() {
    let (site, blocks) = Site::imported(20).await;
    let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
    let relay = Gateway::launch(&["--upstream", &format!("ws://{}/ws?key={KEY}", gateway.address)]).await;
    let request = json!({"type": "userFillsByTime", "user": busiest_user(&fills(&blocks)), "startTime": 5});
    let expected = format!("5-{}", blocks[0].time_ms - 1);
    for server in [&gateway, &relay] {
        assert_eq!(with_missing(server, request.clone()).await.1.unwrap(), expected);
        let mut client = server.client().await;
        client.send(json!({"method": "post", "id": 1, "request": {"type": "info", "payload": request}})).await;
        assert_eq!(client.data("post").await["response"]["payload"]["missing"], expected);
    }
}

#[tokio::test]
async fn the_present_never_passes_for_a_moment_that_was_asked_for() {
    let (site, blocks) = Site::imported(20).await;
    let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
    let (height, time, user) = (blocks[5].height, blocks[5].time_ms, busiest_user(&fills(&blocks)));
    for (request, cause) in [
        (json!({"type": "l2Book", "coin": "BTC", "at_height": height}), "is spelled atHeight"),
        (json!({"type": "l2Book", "coin": "BTC", "atHeight": height.to_string()}), "whole numbers"),
        (json!({"type": "l2Book", "coin": "BTC", "atHeight": height, "atTime": time}), "not both"),
        (json!({"type": "userFills", "user": user, "atTime": time}), "takes no atHeight"),
    ] {
        let (status, body) = gateway.post(&format!("/info?key={KEY}"), request).await;
        assert!(status == 400 && body.contains(cause), "{body}");
    }
    let subscription = json!({"type": "l2Book", "coin": "BTC", "atHeight": height});
    assert!(gateway.client().await.refused(subscription).await.contains("takes no atHeight"));
}

#[tokio::test]
async fn a_long_hole_is_one_gap_in_a_resume() {
    let (mut site, blocks) = Site::imported(20).await;
    (0..400).for_each(|_| drop(site.node.advance()));
    site.node.files.clear().unwrap();
    site.snapshot();
    let later = site.node.run(20);
    site.import().unwrap();
    let gateway = Gateway::start(&site.node, &["--archive", &site.archive]).await;
    let mut client = gateway.client().await;
    client.subscribe(json!({"type": "feedStatus"})).await;
    client.subscribe(json!({"type": "positions", "fromHeight": blocks[0].height})).await;

    let gap = client.next_where(|message| message["channel"] == "feedGap").await;
    assert_eq!(gap["data"], json!({"stream": "fills", "after": blocks[19].height, "before": later[0].height}));
    assert_eq!(client.news().await["channel"], "positions");
}
