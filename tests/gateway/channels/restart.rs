//! A gateway that starts late tells the same of the past as one that saw it.

use hypergate_simulator::Layout;
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Gateway, eventually};

async fn first_message(gateway: &Gateway, subscription: &Value) -> Value {
    let mut client = gateway.client().await;
    client.subscribe(subscription.clone()).await;
    client.next().await
}

#[tokio::test]
async fn candles_trades_twaps_and_histories_are_rebuilt() {
    for layout in Layout::ALL {
        let mut stage = Stage::new(layout, &[]).await;
        let began = stage.node.time_ms;
        let in_btc = |fill| with(fill, json!({"coin": "BTC", "time": began, "twapId": 3}));
        stage.play(vec![twap(3, json!("activated")), funding([ALICE.into()])]).await;
        stage.play(vec![filled(ALICE, &in_btc(fill("B", "10.0", "1.5", 1)))]).await;
        // More than the first pass reads.
        stage.node.run(700);
        stage.play(vec![status("filled", &order(9, "B", "1.0", "1.0"))]).await;
        stage.node.step_with_events();

        let late = Gateway::start(&stage.node, &[]).await;
        let end = stage.play(place(order(3, "B", "8.0", "1.0"))).await;
        late.reach(end).await;

        let of_alice = ["twapStates", "userFills", "userFundings", "userTwapHistory", "userTwapSliceFills"];
        let mut subscriptions = of_alice.map(|kind| json!({"type": kind, "user": ALICE})).to_vec();
        subscriptions.push(json!({"type": "trades", "coin": "BTC"}));
        for subscription in &subscriptions {
            let seen = first_message(&stage.gateway, subscription).await;
            assert!(seen.to_string().contains("\"coin\""), "{seen} proves nothing");
            let is_rebuilt = async || (first_message(&late, subscription).await == seen).then_some(());
            eventually(&format!("{seen} in {layout:?}"), is_rebuilt).await;
        }

        let orders = first_message(&late, &json!({"type": "userHistoricalOrders", "user": ALICE})).await;
        assert_eq!(orders["data"]["orderHistory"][0]["order"]["oid"], 9);
        let candle = json!({"type": "candle", "coin": "BTC", "interval": "1M"});
        assert_eq!(first_message(&late, &candle).await, first_message(&stage.gateway, &candle).await);
        let status = first_message(&late, &json!({"type": "feedStatus"})).await;
        assert!(status["data"]["history_from"].as_u64().unwrap() <= began, "{status}");
    }
}
