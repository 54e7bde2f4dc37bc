//! The memory for clients.

use hypergate_simulator::MarketConfig;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use super::{GREEDY, MB, address, deep_market, of_greedy, start, subscribe_all};
use crate::harness::script::{ALICE, COIN, cancel, order, place, status, trade, with};
use crate::harness::{KEY, Mirror, Service, eventually};

async fn comes_to_hold_nothing(service: &Service) {
    service.comes_to_measure(r#"connections{key="key-2"}"#, 0.0).await;
    service.comes_to_measure(r#"key_memory_bytes{key="key-2"}"#, 0.0).await;
}

#[tokio::test]
async fn overlapping_lists_are_encoded_no_faster_than_they_are_read() {
    let (mut stage, service) = start(&MarketConfig::default(), &["--max-total-queue-mb=16"]).await;
    let mut greedy = service.connect(GREEDY).await.unwrap();
    let lists = (0..1_000).map(|number| json!({"type": "orderUpdates", "addresses": [ALICE, address(1_000 + number)]}));
    subscribe_all(&mut greedy, lists).await;
    stage.client.subscribe(json!({"type": "orderUpdates", "user": ALICE})).await;

    // All the lists' messages together would be over 700 MB.
    let before = service.process.peak_bytes();
    let rejections = (0..2_000).map(|oid| status("badAloPxRejected", &order(100 + oid, "B", "1.0", "1.0")));
    stage.play(rejections.collect()).await;
    assert_eq!(stage.client.data("orderUpdates").await.as_array().unwrap().len(), 2_000);
    service.comes_to_log("a key is over its share of memory").await;
    assert!(service.process.log().lines().any(|line| line.contains("over its share") && line.contains("key-2")));
    eventually("the close", async || (of_greedy(&service, "key_memory_bytes").await < 4 * MB).then_some(())).await;
    assert_eq!(greedy.close_code().await, 4002);
    assert!(service.process.peak_bytes() - before < 80 * MB);
    assert!(stage.rest().await.is_empty());
}

#[tokio::test]
async fn idle_wildcards_count_for_what_they_hold() {
    let (mut stage, service) = start(&deep_market(), &["--max-total-queue-mb=32"]).await;
    let mut idle = Vec::new();
    for _ in 0..200 {
        let mut client = service.connect(GREEDY).await.unwrap();
        client.subscribe(json!({"type": "l2Book", "marketTypes": ["outcome"], "nLevels": 50})).await;
        idle.push(client);
    }
    assert!(of_greedy(&service, "key_memory_bytes").await < 16 * MB);
    assert_eq!(Mirror::join(&mut stage.client, "BTC").await.queue, stage.node.queue("BTC"));
    assert_eq!(of_greedy(&service, "connections").await, 200);
}

#[tokio::test]
async fn unread_http_answers_stay_in_the_bound_and_leave_room_for_another_key() {
    let (stage, service) = start(&deep_market(), &["--max-total-queue-mb=32"]).await;
    let (query, before) = (json!({"type": "l4BookSnapshot", "coin": "BTC"}).to_string(), service.process.peak_bytes());
    let request = format!("POST /info?key={GREEDY} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{query}", query.len());
    let mut stalled = Vec::new();
    for _ in 0..40 {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(4 << 10).unwrap();
        let mut socket = socket.connect(service.http.address).await.unwrap();
        socket.write_all(request.as_bytes()).await.unwrap();
        stalled.push(socket);
    }
    futures_util::future::select_all(stalled.iter_mut().map(|socket| Box::pin(socket.read_u8()))).await.0.unwrap();

    let (status, book) = stage.gateway.post(&format!("/info?key={KEY}"), &query).await;
    assert!(status == 200 && book.len() > 5 << 20, "{status}");
    assert!(service.process.peak_bytes() - before < 80 * MB, "forty answers are 280 MB");
}

#[tokio::test]
async fn a_client_with_a_million_wallets_leaves_nothing_when_it_hangs_up() {
    let (mut stage, service) = start(&MarketConfig::default(), &["--shards=1"]).await;
    stage.client.subscribe(json!({"type": "trades", "coin": COIN})).await;
    stage.rest().await;
    let mut greedy = service.connect(GREEDY).await.unwrap();
    let wallets = |list: usize| (0..1_000).map(|place| address(1_000 * list + place)).collect::<Vec<_>>();
    subscribe_all(&mut greedy, (1..=1_000).map(|list| json!({"type": "userFills", "addresses": wallets(list)}))).await;
    assert!(of_greedy(&service, "key_memory_bytes").await > 20 * MB, "the addresses alone are that much");

    drop(greedy);
    for tid in 1..=5 {
        stage.play(trade("10.0", "1.0", tid)).await;
        assert_eq!(stage.client.data("trades").await[0]["tid"], tid);
    }
    comes_to_hold_nothing(&service).await;
}

#[tokio::test]
async fn a_reconnect_loop_on_a_large_snapshot_costs_another_key_no_join() {
    let (mut stage, service) = start(&deep_market(), &["--max-total-queue-mb=32"]).await;
    let before = service.process.peak_bytes();
    for _ in 0..4 {
        for _ in 0..10 {
            stage.play(Vec::new()).await;
            service.connect(GREEDY).await.unwrap().subscribe(json!({"type": "l4Book", "coin": "BTC"})).await;
        }
        assert_eq!(Mirror::join(&mut stage.gateway.client().await, "BTC").await.queue, stage.node.queue("BTC"));
    }
    comes_to_hold_nothing(&service).await;
    assert!(service.process.peak_bytes() - before < 80 * MB, "forty snapshots are 280 MB");
}

#[tokio::test]
async fn only_the_latest_coins_with_no_order_are_remembered() {
    let (mut stage, _service) = start(&MarketConfig::default(), &[]).await;
    let name = |number: u64| format!("#{}", 10 * number);
    for batch in 0..24 {
        let orders = (1_000 * batch..1_000 * (batch + 1))
            .map(|number| with(order(100 + number, "B", "0.5", "1.0"), json!({"coin": name(number)})));
        stage.play(orders.clone().flat_map(place).collect()).await;
        stage.play(orders.flat_map(cancel).collect()).await;
    }
    let trades = |number| json!({"type": "trades", "coin": name(number)});
    assert!(stage.client.refused(trades(0)).await.starts_with("Invalid subscription"));
    stage.client.subscribe(trades(23_999)).await;
}
