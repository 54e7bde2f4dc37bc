//! A gateway on NATS sends the bytes that one on the files does.

use hypergate_simulator::{Layout, MarketConfig, Stream};
use serde_json::{Value, json};

use super::failover::Twins;
use super::servers::free_address;
use super::{Nats, Service, Watcher, pair};
use crate::channels::early::OpenBlock;
use crate::channels::mempool::{hear, signed};
use crate::harness::script::{ALICE, COIN, Stage, keys, order, place, trade};
use crate::harness::{Client, Gateway, Node, eventually};

async fn subscribed(gateway: &Gateway, subscription: &Value) -> Client {
    let mut client = gateway.client().await;
    client.subscribe(subscription.clone()).await;
    client
}

/// Compares the messages up to the first that names `height`.
async fn assert_same_until([on_files, on_nats]: &mut [Client; 2], height: u64) {
    loop {
        let text = on_files.try_text().await.unwrap();
        assert!(on_nats.try_text().await.unwrap() == text, "they differ at {text:.300}");
        if text.contains(&format!("\"block_height\":{height}")) {
            return;
        }
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn snapshots_updates_and_replays_are_the_same_bytes() {
    let (nats, mut twins) = (Nats::start().await, Twins::start().await);
    let flags = ["--nats-snapshot-secs", "1"];
    let on_files = Gateway::start(&twins.node, &[]).await;
    let _publishers = [twins.publisher(0, &nats.url(), &flags).await, twins.publisher(1, &nats.url(), &flags).await];
    let (early, _) = twins.run([true; 2]).await;
    for _ in 0..5 {
        twins.run([true; 2]).await;
    }

    // It starts from a snapshot that a publisher made of its own books, later than `early`.
    let on_nats = Service::gateway(&nats.url(), &[]).await.ready().await;
    let mut clients = Vec::new();
    for gateway in [&on_files, &on_nats.http] {
        gateway.reach(twins.node.height()).await;
    }
    for subscription in
        [json!({"type": "l4Book", "coin": "BTC"}), json!({"type": "l4Book", "coin": "BTC", "fromHeight": early})]
    {
        clients.push([subscribed(&on_files, &subscription).await, subscribed(&on_nats.http, &subscription).await]);
    }
    // The `streaming` twin's text differs from the other's, and the messages made of it must not.
    twins.run([false, true]).await;
    let (height, _) = twins.run([true; 2]).await;
    for clients in &mut clients {
        assert_same_until(clients, height).await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn places_positions_and_prices_are_the_same_bytes_and_the_log_has_no_new_stream() {
    let (nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (_first, on_nats) = pair(&nats, &node, &[]).await;
    let _second = Service::publisher(&nats.url(), &node, &node.data_dir(), &[]).await.ready().await;
    let on_files = Gateway::start(&node, &[]).await;
    let prices = json!({"type": "perpPrices", "dex": "xyz"});
    let has_prices = async || {
        node.run(10);
        let mut client = on_nats.http.client().await;
        client.send(json!({"method": "subscribe", "subscription": prices})).await;
        (client.next().await["channel"] != "error" && client.data("perpPrices").await["prices"] != json!({}))
            .then_some(())
    };
    eventually("prices", has_prices).await;

    let maker = json!({"type": "queuePosition", "user": node.queue("BTC")[0][0].user});
    let mut clients = Vec::new();
    for gateway in [&on_files, &on_nats.http] {
        gateway.reach(node.height()).await;
        for subscription in [&maker, &json!({"type": "positions"}), &prices] {
            clients.push(subscribed(gateway, subscription).await);
        }
    }
    let start = node.height();
    node.run(400);
    let mut heard = Vec::new();
    for client in &mut clients {
        let mut messages = Vec::new();
        while messages.len() < 3 {
            let message = client.next().await;
            messages.extend((message["data"]["block_height"].as_u64() > Some(start)).then_some(message));
        }
        heard.push(messages);
    }
    assert_eq!(heard[..3], heard[3..]);

    let jetstream = async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap());
    let last = jetstream.get_stream("hypergate").await.unwrap().get_last_raw_message_by_subject("hypergate.log").await;
    let header: Value =
        serde_json::from_slice(last.unwrap().payload.split(|&byte| byte == b'\n').next().unwrap()).unwrap();
    assert_eq!([keys(&header["next"]), keys(&header["through"])], ["statuses fills twaps misc"; 2]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_mempool_comes_once_from_two_publishers_in_lines_of_many_messages_and_a_loss_is_a_gap() {
    let (nats, node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (_first, gateway) = pair(&nats, &node, &[]).await;
    let _second = Service::publisher(&nats.url(), &node, &node.data_dir(), &[]).await.ready().await;
    let (mut client, subscription) = (gateway.http.client().await, json!({"type": "mempool"}));
    assert!(client.refused(subscription.clone()).await.contains("split_client_blocks"));

    hear(&node, "0xold", &[]);
    let is_served = async || {
        client.send(json!({"method": "subscribe", "subscription": subscription})).await;
        (client.next().await["channel"] != "error").then_some(())
    };
    eventually("the mempool", is_served).await;
    let of_btc = json!({"type": "mempool", "coin": "BTC"});
    assert!(client.refused(of_btc).await.contains("--node-info or --upstream"));

    let noise = |_| signed(json!({"noise": String::from_iter((0..1_000).map(|_| fastrand::alphanumeric()))}));
    let mut sent = 0;
    // The second publisher may take a second to join in.
    while gateway.metric("mempool_lines_total").await.unwrap() as usize <= sent + 1 {
        let (hash, actions) = (format!("0x{sent}"), Vec::from_iter((0..1_500).map(noise)));
        hear(&node, &hash, &actions);
        let data = client.data("mempool").await;
        assert!(data["tx_hash"] == hash && data["actions"] == json!(actions));
        sent += 1;
        assert!(sent < 500, "only one publisher sends");
    }
    node.files.write_mempool(node.time_ms, b"{}\n").unwrap();
    let is_counted = async || (gateway.metric("mempool_unreadable_lines_total").await? > 0.0).then_some(());
    eventually("the count of unreadable lines", is_counted).await;

    // A third publisher, of whose messages one is lost.
    client.subscribe(json!({"type": "feedStatus"})).await;
    let third = async_nats::connect(nats.url()).await.unwrap();
    for seq in [0, 2] {
        let header = json!({"version": 1, "publisher": "third", "seq": seq, "part": 0, "more": true});
        third.publish("hypergate.mempool", format!("{header}\n").into()).await.unwrap();
    }
    let gap = client.next_where(|message| message["channel"] == "feedGap").await;
    assert_eq!(gap["data"]["stream"], "mempool");
}

/// Each fill with its block, through `height`. How a block's fills are cut into messages depends on timing.
async fn fills_until(client: &mut Client, height: u64) -> Vec<(u64, Value)> {
    let mut fills = Vec::new();
    loop {
        let message = client.next().await;
        let block = message["block_height"].as_u64().unwrap();
        if block > height {
            return fills;
        }
        fills.extend(message["fills"].as_array().unwrap().iter().map(|fill| (block, fill.clone())));
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn each_fill_comes_once_from_racing_publishers_and_in_replays() {
    let (nats, mut twins) = (Nats::start().await, Twins::start().await);
    let (start, on_files) = (twins.node.height(), Gateway::start(&twins.node, &[]).await);
    let _publishers = [twins.publisher(0, &nats.url(), &[]).await, twins.publisher(1, &nats.url(), &[]).await];
    let on_nats = Service::gateway(&nats.url(), &[]).await.ready().await;
    let subscription = json!({"type": "allFills", "fromHeight": start});
    let (mut model, live) =
        (subscribed(&on_files, &subscription).await, subscribed(&on_nats.http, &subscription).await);
    for alive in [[true; 2], [false, true], [true; 2], [true, false], [true; 2]] {
        twins.run(alive).await;
    }
    let height = twins.node.height();
    for _ in 0..3 {
        twins.run([true; 2]).await;
    }
    let expected = fills_until(&mut model, height).await;
    assert!(expected.len() > 20);
    on_nats.http.reach(twins.node.height()).await;
    for mut client in [live, subscribed(&on_nats.http, &subscription).await] {
        assert!(fills_until(&mut client, height).await == expected);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_stalled_optional_stream_holds_up_no_book_and_an_absent_one_is_refused() {
    let (nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    std::fs::remove_dir_all(node.data_dir().join("node_fills_by_block")).unwrap();
    let (_publisher, gateway) = pair(&nats, &node, &[]).await;
    let mut watcher = Watcher::join(&gateway).await;
    let refusal = gateway.http.client().await.refused(json!({"type": "trades", "coin": "BTC"})).await;
    assert!(refusal.contains("--write-fills"), "{refusal}");

    let (start, blocks) = (node.height(), [(); 30].map(|()| node.advance()));
    let write = |stream| {
        let lines: Vec<u8> = blocks.iter().flat_map(|block| block.lines(stream, Layout::ByBlock)).collect();
        node.files.append(stream, node.time_ms, &lines).unwrap();
    };
    write(Stream::BookDiffs);
    write(Stream::OrderStatuses);
    gateway.http.reach(node.height()).await;
    write(Stream::Fills);
    let has_fills = async || {
        let mut client = gateway.http.client().await;
        client.send(json!({"method": "subscribe", "subscription": {"type": "allFills", "fromHeight": start}})).await;
        (client.next().await["channel"] != "error").then_some(client)
    };
    let mut client = eventually("the late fills", has_fills).await;
    let (due, height) = (blocks.iter().map(|block| block.event_count(Stream::Fills)).sum::<usize>(), node.height());
    assert!(due > 0);
    node.step_until(|block| block.event_count(Stream::Fills) > 0);
    assert_eq!(fills_until(&mut client, height).await.len(), due);
    watcher.expect(&node.settle("BTC"), 1).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_block_may_be_larger_than_a_message() {
    let market = MarketConfig { diffs_per_block: 5_000, statuses_per_block: 30_000, ..MarketConfig::default() };
    let (nats, mut node) = (Nats::start().await, Node::with_market(Layout::ByBlock, &market).await);
    let (publisher, gateway) = pair(&nats, &node, &[]).await;
    let mut watcher = Watcher::join(&gateway).await;
    node.run(2);
    let settled = node.settle("BTC");
    watcher.expect(&settled, 1).await;
    publisher.http.reach(settled.0).await;
    let per_block = publisher.metric("publisher_bytes_total").await.unwrap() as u64
        / publisher.metric("publisher_blocks_total").await.unwrap() as u64;
    assert!(per_block > 1 << 20, "{per_block} bytes prove nothing");
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn publishers_may_race_with_blocks_of_many_messages() {
    // A snapshot's chunks need 128 KB.
    let nats = Nats::at(free_address(), "max_payload: 140000").await;
    let market = MarketConfig { diffs_per_block: 500, statuses_per_block: 5_000, ..MarketConfig::default() };
    let mut node = Node::with_market(Layout::ByBlock, &market).await;
    let (first, gateway) = pair(&nats, &node, &[]).await;
    let second = Service::publisher(&nats.url(), &node, &node.data_dir(), &[]).await.ready().await;
    let mut watcher = Watcher::join(&gateway).await;
    let (start, mut blocks) = (node.height(), 0);
    for _ in 0..4 {
        watcher.expect(&node.settle("BTC"), 1).await;
    }
    for publisher in [&first, &second] {
        publisher.http.reach(node.height()).await;
        blocks += publisher.metric("publisher_blocks_total").await.unwrap() as u64;
    }
    assert_eq!(blocks, node.height() - start);

    let newcomer = Service::gateway(&nats.url(), &[]).await;
    Watcher::join(&newcomer).await.expect(&node.settle("BTC"), 1).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn early_clients_get_a_change_before_its_block_ends() {
    let (nats, node) = (Nats::start().await, Node::start(Layout::Streaming).await);
    let (_publisher, gateway) = pair(&nats, &node, &[]).await;
    let mut stage = Stage::on(node, Gateway::at(gateway.http.address)).await;
    let mut book = subscribed(&stage.gateway, &json!({"type": "l4Book", "coin": COIN, "early": true})).await;
    book.data("l4Book").await;
    let mut fills = subscribed(&stage.gateway, &json!({"type": "allFills", "coin": COIN, "early": true})).await;

    let mut block = OpenBlock::begin(&mut stage.node);
    block.write(&stage.node, [place(order(3, "B", "9.1", "1.0")), trade("9.0", "1.0", 1)].concat());
    let updates = book.data("l4Book").await["Updates"].take();
    assert_eq!((&updates["block_height"], &updates["book_diffs"][0]["oid"]), (&json!(block.height), &json!(3)));
    assert_eq!(fills.next().await["fills"][0][0], ALICE);
}
