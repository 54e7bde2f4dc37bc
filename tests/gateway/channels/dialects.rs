//! Where Hyperliquid and GoldRush differ.

use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::script::*;

#[tokio::test]
async fn a_quiet_book_is_sent_again_only_in_hyperliquids_dialect() {
    for (dialect, repeats) in [("--dialect=hyperliquid", 2), ("--dialect=goldrush", 0)] {
        let mut stage = Stage::new(Layout::ByBlock, &[dialect]).await;
        stage.client.subscribe(json!({"type": "l2Book", "coin": COIN})).await;
        let mut last = stage.client.data("l2Book").await;

        let mut later = Vec::new();
        for _ in 0..12 {
            stage.node.time_ms += 930;
            stage.play(vec![]).await;
            later.extend(stage.rest().await);
        }
        assert_eq!(later.len(), repeats);
        for mut message in later {
            let book = message["data"].take();
            assert_eq!(book["levels"], last["levels"]);
            assert_eq!(book["time"].as_u64().unwrap() - last["time"].as_u64().unwrap(), 5_000);
            last = book;
        }
    }
}

#[tokio::test]
async fn a_twap_slice_is_among_the_fills_only_in_goldrushs_dialect() {
    for (dialect, tids) in [("--dialect=hyperliquid", json!([2])), ("--dialect=goldrush", json!([1, 2]))] {
        let mut stage = Stage::new(Layout::ByBlock, &[dialect]).await;
        let slice = with(fill("B", "10.0", "1.0", 1), json!({"twapId": 3}));
        let fills = vec![filled(ALICE, &slice), filled(ALICE, &fill("B", "10.0", "1.0", 2))];
        let tids_in =
            |data: Value| Value::from_iter(data["fills"].as_array().unwrap().iter().map(|fill| fill["tid"].clone()));

        stage.client.subscribe(json!({"type": "userEvents", "user": ALICE})).await;
        stage.play(fills.clone()).await;
        assert_eq!(tids_in(stage.client.data("user").await), tids);
        assert_eq!(stage.client.data("user").await["twapSliceFills"][0]["fill"], slice);

        let mut client = stage.gateway.client().await;
        client.subscribe(json!({"type": "userFills", "user": ALICE})).await;
        stage.play(fills).await;
        for _first_and_live in 0..2 {
            assert_eq!(tids_in(client.data("userFills").await), tids);
        }
    }
}
