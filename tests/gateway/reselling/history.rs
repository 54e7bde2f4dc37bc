//! `--history-days`.

use hypergate_simulator::Layout;
use serde_json::{Value, json};

use super::{ask, stage_with_key, subscribe_all};
use crate::harness::script::*;
use crate::harness::{Gateway, KEY, KeysFile};
use crate::private::wallet::now_ms;
use crate::upstream::mock::Mock;

const DAY: u64 = 86_400_000;

fn trade_at(time: u64, tid: u64) -> Events {
    let side = |user, side| filled(user, &with(fill(side, "10.0", "1.0", tid), json!({"time": time})));
    vec![side(ALICE, "B"), side(BOB, "A")]
}

fn tids(items: &Value) -> Vec<u64> {
    items.as_array().unwrap().iter().map(|item| item["tid"].as_u64().unwrap()).collect()
}

#[tokio::test]
async fn first_messages_reach_no_further() {
    let (mut stage, _file, key) = stage_with_key(Layout::ByBlock, &["--history-days=1"], &[]).await;
    let now = stage.node.time_ms;
    stage.play([trade_at(now - 2 * DAY, 1), trade_at(now - DAY / 2, 2)].concat()).await;
    for (key, expected) in [(KEY, vec![1, 2]), (&key, vec![2])] {
        let mut client = stage.gateway.client_of(key).await.unwrap();
        client.subscribe(json!({"type": "userFills", "user": ALICE})).await;
        assert_eq!(tids(&client.data("userFills").await["fills"]), expected);
        client.subscribe(json!({"type": "trades", "coin": COIN})).await;
        assert_eq!(tids(&client.data("trades").await), expected);
    }
}

#[tokio::test]
async fn with_no_days_there_is_no_past_and_all_of_the_present() {
    let (mut stage, _file, key) = stage_with_key(Layout::ByBlock, &["--history-days=0"], &[]).await;
    let (start, start_time) = (stage.node.height(), stage.node.time_ms);
    stage.play([everything(1), trade_at(start_time + 70, 9)].concat()).await;
    stage.play(vec![]).await;

    let mut client = stage.gateway.client_of(&key).await.unwrap();
    for since in [json!({"fromHeight": start}), json!({"fromTime": start_time})] {
        let resume = with(json!({"type": "allFills"}), since);
        assert!(client.refused(resume.clone()).await.contains("entitled to no history"));
        stage.gateway.client().await.subscribe(resume).await;
    }
    client.subscribe(json!({"type": "l4Book", "coin": COIN, "fromHeight": start})).await;
    assert_eq!(keys(&client.data("l4Book").await), "Snapshot");

    let histories =
        "userFills userFundings userNonFundingLedgerUpdates userHistoricalOrders userTwapHistory userTwapSliceFills";
    for kind in histories.split(' ') {
        for (key, is_empty) in [(KEY, false), (&key, true)] {
            let mut client = stage.gateway.client_of(key).await.unwrap();
            client.subscribe(json!({"type": kind, "user": ALICE})).await;
            let first = client.data(kind).await;
            assert_eq!(first.as_object().unwrap().values().any(|list| *list == json!([])), is_empty, "{first}");
        }
    }

    let mut client = stage.gateway.client_of(&key).await.unwrap();
    assert_eq!(subscribe_all(&mut client, &[json!({"type": "trades", "coin": COIN})]).await.len(), 1);
    stage.play(trade_at(stage.node.time_ms + 70, 10)).await;
    assert_eq!(tids(&client.data("trades").await), [10]);
}

#[tokio::test]
async fn queries_reach_no_further_whoever_answers() {
    let (file, mut mock) = (KeysFile::new(), Mock::start().await);
    let key = file.add(&["customer", "--history-days=1"]);
    let flags = ["--upstream", &mock.url(), "--keys-file", &file.path, "--upstream-weight-per-minute=100000"];
    let gateway = Gateway::launch(&flags).await;
    let (old, recent) = (now_ms() - 2 * DAY, now_ms() - DAY / 2);

    let by_time = "userFillsByTime userFunding fundingHistory userNonFundingLedgerUpdates";
    let mut too_early: Vec<_> = by_time.split(' ').map(|kind| json!({"type": kind, "startTime": old})).collect();
    too_early.push(json!({"type": "candleSnapshot", "req": {"coin": "BTC", "startTime": old}}));
    too_early
        .extend(["l2Book", "l2BookDiffSnapshot", "l4BookSnapshot"].map(|kind| json!({"type": kind, "atTime": old})));
    too_early.push(json!({"type": "portfolio", "user": ALICE}));
    for query in too_early {
        let (status, cause) = ask(&gateway, &key, &query).await;
        assert!(status == 403 && cause.contains("1 day of history"), "{query}: {cause}");
    }
    assert!(mock.has_no_call());

    type Dated = fn(u64) -> Value;
    let items: [(&str, Dated); 4] = [
        ("userFills recentTrades userFillsByTime userFunding fundingHistory", |time| json!({"time": time})),
        ("userTwapSliceFills", |time| json!({"fill": {"time": time}})),
        ("historicalOrders", |time| json!({"statusTimestamp": time})),
        ("candleSnapshot", |time| json!({"T": time})),
    ];
    for (kind, item) in items.into_iter().flat_map(|(kinds, item)| kinds.split(' ').map(move |kind| (kind, item))) {
        let answer = |_: &Value| (200, json!([item(recent), item(old)]));
        let answered = mock.serve(answer, ask(&gateway, &key, &json!({"type": kind}))).await;
        assert_eq!(answered, (200, json!([item(recent)]).to_string()), "{kind}");
    }
    for (time, status) in [(old, 403), (recent, 200)] {
        let answer = |_: &Value| (200, json!({"time": time, "order": {"statusTimestamp": time}}));
        for query in [json!({"type": "l2Book", "coin": "BTC", "atHeight": 5}), json!({"type": "orderStatus"})] {
            assert_eq!(mock.serve(answer, ask(&gateway, &key, &query)).await.0, status, "{query}");
        }
    }
}
