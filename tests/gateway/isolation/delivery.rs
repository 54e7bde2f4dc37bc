//! The shards' time.

use hypergate_simulator::MarketConfig;
use serde_json::{Value, json};

use super::{GREEDY, of_greedy, start, subscribe_all};
use crate::harness::script::{COIN, Stage, order, place, with};
use crate::harness::{KEY, Service};

/// Adds a new best bid, and gives the block's height.
async fn outbid(stage: &mut Stage, round: u64) -> u64 {
    stage.play(place(order(100 + round, "B", &format!("9.{:02}", round + 1), "1.0"))).await
}

async fn of_shard(service: &Service, metric: &str, shard: usize) -> f64 {
    service.metric(&format!(r#"{metric}{{shard="{shard}"}}"#)).await.unwrap()
}

#[tokio::test]
async fn three_hundred_connections_are_spread_over_the_shards_and_all_get_the_same_bytes() {
    let (mut stage, service) = start(&MarketConfig::default(), &["--shards=8"]).await;
    let mut clients = Vec::new();
    for number in 0..303 {
        let mut client = service.connect(if number % 3 == 0 { GREEDY } else { KEY }).await.unwrap();
        for channel in ["l2Book", "l4Book"] {
            client.subscribe(json!({"type": channel, "coin": COIN})).await;
            client.data(channel).await;
        }
        clients.push(client);
    }
    for shard in 0..8 {
        assert!((37.0..=39.0).contains(&of_shard(&service, "shard_connections", shard).await));
    }

    for round in 0..5 {
        let height = outbid(&mut stage, round).await;
        let mut received = Vec::new();
        for client in &mut clients {
            received.push([client.try_text().await.unwrap(), client.try_text().await.unwrap()]);
        }
        assert!(received.iter().all(|messages| *messages == received[0]));
        assert!(received[0].iter().all(|text| text.contains(&format!(r#""block_height":{height}"#))));
    }
}

#[tokio::test]
async fn a_quiet_key_gets_every_book_beside_wildcards_and_thousands_of_shapes() {
    let (mut stage, service) = start(&MarketConfig { coins: 100, ..MarketConfig::default() }, &["--shards=1"]).await;
    let figures = (2..=5).map(|figures| json!({"nSigFigs": figures}));
    let mantissas = [2, 5].map(|mantissa| json!({"nSigFigs": 5, "mantissa": mantissa}));
    let roundings: Vec<Value> = figures.chain(mantissas).chain([json!({})]).collect();
    let shapes = |depths: std::ops::Range<usize>, coins: Value| {
        let depths = depths.map(move |depth| with(json!({"type": "l2Book", "nLevels": depth}), coins.clone()));
        depths.flat_map(|book| roundings.iter().map(move |rounding| with(book.clone(), rounding.clone())))
    };
    let named = [COIN, "BTC", "ETH"].into_iter().flat_map(|coin| shapes(1..101, json!({"coin": coin})));
    let mut greedy = service.connect(GREEDY).await.unwrap();
    subscribe_all(&mut greedy, named.chain(shapes(5..8, json!({})))).await;
    service.comes_to_measure(r#"subscriptions{key="key-2"}"#, 2_100.0 + 21.0).await;
    tokio::spawn(async move { greedy.close_code().await });

    stage.client.subscribe(json!({"type": "l2Book", "coin": COIN, "nLevels": 10})).await;
    stage.client.data("l2Book").await;
    for round in 0..20 {
        let height = outbid(&mut stage, round).await;
        assert_eq!(stage.client.data("l2Book").await["block_height"], height);
    }
    assert_eq!(of_greedy(&service, "connections").await, 1, "what is idle may be used");
}

#[tokio::test]
async fn a_large_request_full_of_escapes_is_refused_and_charged_to_its_key() {
    let (mut stage, service) = start(&MarketConfig::default(), &["--shards=1"]).await;
    let mut greedy = service.connect(GREEDY).await.unwrap();
    for _ in 0..3 {
        let refusal = greedy.refused(json!({"type": "bbo", "coin": "\"$".repeat(300_000)})).await;
        assert!(refusal.starts_with("Invalid subscription"));
        assert!(stage.rest().await.is_empty());
    }
    assert!(service.metric(r#"key_cpu_seconds_total{key="key-2"}"#).await > Some(0.0));
}
