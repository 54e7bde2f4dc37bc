//! No slip in a request widens a subscription in silence.

use hypergate_simulator::Layout;
use serde_json::json;

use crate::harness::script::*;

#[tokio::test]
async fn coins_means_what_coin_does() {
    for kind in ["l2Book", "l2BookDiff", "l2BookDiff2", "l4BookUpdates", "allFills"] {
        let mut stage = Stage::new(Layout::ByBlock, &[]).await;
        stage.client.subscribe(json!({"type": kind, "coins": [COIN]})).await;
        stage.node.run(30);
        stage.play([place(order(3, "B", "8.0", "1.0")), trade("9.0", "1.0", 1)].concat()).await;

        let sent = json!(stage.rest().await).to_string();
        assert!(sent.contains(COIN) && !sent.contains("BTC"), "{sent}");
        assert!(stage.client.refused(json!({"type": kind, "coin": COIN})).await.starts_with("Already subscribed"));
    }
}

#[tokio::test]
async fn a_key_that_looks_like_a_filter_is_refused_by_name() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for (subscription, key) in [
        (json!({"type": "l2Book"}), "Coin"),
        (json!({"type": "l2BookDiff"}), "symbols"),
        (json!({"type": "l2BookDiff2"}), "marketType"),
        (json!({"type": "allFills"}), "user"),
        (json!({"type": "allFills", "coin": COIN}), "user"),
        (json!({"type": "liquidationFills"}), "coin"),
        (json!({"type": "builderFills", "builder": BUILDER}), "coin"),
        (json!({"type": "builderLiquidations", "builder": BUILDER}), "dexs"),
    ] {
        let refusal = stage.client.refused(with(subscription, json!({key: "x"}))).await;
        assert!(refusal.contains(&format!("{key} is no filter")), "{refusal}");
    }
    stage.client.subscribe(json!({"type": "liquidationFills", "id": 7, "coin": null})).await;
    stage.client.subscribe(json!({"type": "l2Book", "coin": COIN, "symbol": "ours"})).await;
}

#[tokio::test]
async fn a_mistyped_resume_is_refused_by_name() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    for key in ["fromheight", "from_height", "fromHieght", "from_time", "fromBlock"] {
        let refusal = stage.client.refused(json!({"type": "trades", "coin": COIN, key: 7})).await;
        assert!(refusal.contains(&format!("{key} is unknown")), "{refusal}");
    }
}
