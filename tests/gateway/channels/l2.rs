//! The `l2` channel.

use hypergate_simulator::Layout;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use crate::harness::script::*;

/// Prices and sizes, for bids and asks.
type Top = [Vec<(Decimal, Decimal)>; 2];

fn read(levels: &Value, [px, sz]: [&str; 2]) -> Top {
    let number = |text: &Value| text.as_str().unwrap().parse().unwrap();
    [0, 1].map(|side| levels[side].as_array().unwrap().iter().map(|at| (number(&at[px]), number(&at[sz]))).collect())
}

/// As clients do: remove by index, and then merge by price.
fn apply(top: &mut Top, update: &Value) {
    for (side, (levels, changed)) in top.iter_mut().zip(read(&update["l"], ["p", "s"])).enumerate() {
        for index in update["r"][side].as_array().unwrap().iter().rev() {
            levels.remove(index.as_u64().unwrap() as usize);
        }
        levels.retain(|(px, _)| changed.iter().all(|(new, _)| new != px));
        levels.extend(changed);
        levels.sort_by_key(|&(px, _)| if side == 0 { -px } else { px });
    }
}

#[tokio::test]
async fn it_has_the_sites_form() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    stage.client.subscribe(json!({"type": "l2", "c": COIN, "s": null, "m": null})).await;
    let level = |px| json!([{"px": px, "sz": "1.0", "n": 1}]);
    let first = json!({"s": {"coin": COIN, "time": stage.node.time_ms, "levels": [level("9.0"), level("11.0")]}});
    assert_eq!(stage.client.data("l2").await.to_string(), first.to_string());

    stage.play([place(order(3, "B", "9.5", "2.0")), cancel(order(1, "B", "9.0", "1.0"))].concat()).await;
    let update =
        json!({"u": {"c": COIN, "t": stage.node.time_ms, "l": [[{"p": "9.5", "s": "2.0"}], []], "r": [[0], []]}});
    assert_eq!(stage.client.data("l2").await.to_string(), update.to_string());
    stage.client.refused(json!({"type": "l2", "coin": COIN})).await;
}

#[tokio::test]
async fn its_changes_add_up_to_the_l2_book() {
    for figures in [None, Some(3)] {
        let mut stage = Stage::new(Layout::ByBlock, &[]).await;
        stage.client.subscribe(json!({"type": "l2", "c": "BTC", "s": figures})).await;
        let mut top = read(&stage.client.data("l2").await["s"]["levels"], ["px", "sz"]);
        for _ in 0..20 {
            stage.node.run(9);
            stage.play(vec![]).await;
            stage.rest().await.iter().for_each(|message| apply(&mut top, &message["data"]["u"]));

            let query = json!({"type": "l2Book", "coin": "BTC", "nSigFigs": figures});
            let book: Value = serde_json::from_str(&stage.gateway.post("/test-key/info", query).await.1).unwrap();
            assert_eq!(top, read(&book["levels"], ["px", "sz"]));
        }
    }
}
