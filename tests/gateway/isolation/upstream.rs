//! The upstream's weight and subscriptions, and the node's queries.

use hypergate_simulator::MarketConfig;
use serde_json::json;

use super::{GREEDY, address, start, subscribe_all};
use crate::harness::{Client, Gateway, KEY};
use crate::upstream::mock::Mock;

const OVER_SHARE: u16 = 4008;

async fn relay(mock: &Mock, flags: &[&str]) -> Gateway {
    Gateway::launch(&[&["--key", GREEDY, "--upstream", &mock.url(), "--upstream-timeout-ms=60000"], flags].concat())
        .await
}

#[tokio::test]
async fn a_flood_of_bad_actions_leaves_room_for_another_keys_cancel() {
    let mut mock = Mock::start().await;
    let gateway = relay(&mock, &["--upstream-weight-per-minute=100"]).await;
    let act = async |key| gateway.post(&format!("/exchange?key={key}"), r#"{"action":{"type":"cancel"}}"#).await.0;
    let flood = async {
        let mut passed = 0;
        for _ in 0..100 {
            passed += usize::from(act(GREEDY).await != 429);
        }
        (passed, act(KEY).await)
    };
    let refusing = async {
        loop {
            mock.answer(422, "bad action").await;
        }
    };
    let (passed, cancel) = tokio::select! {
        outcome = flood => outcome,
        never = refusing => never,
    };
    assert!((50..100).contains(&passed), "{passed} of the flood reached the upstream");
    assert_eq!(cancel, 422);
}

#[tokio::test]
async fn a_key_that_holds_all_account_topics_gives_one_up() {
    let (mut stage, service) = start(&MarketConfig::default(), &["--max-account-topics=20"]).await;
    let state = |number| json!({"type": "spotState", "user": address(number)});
    let mut greedy = service.connect(GREEDY).await.unwrap();
    subscribe_all(&mut greedy, (1..=20).map(state)).await;

    stage.client.subscribe(state(99)).await;
    assert_eq!(stage.client.data("spotState").await["user"], address(99));
    assert_eq!(greedy.close_code().await, OVER_SHARE);
}

#[tokio::test]
async fn a_key_that_holds_all_upstream_subscriptions_gives_one_up() {
    let mut mock = Mock::start().await;
    let gateway = relay(&mock, &["--upstream-max-subscriptions=4"]).await;
    let mut peer = mock.peer().await;
    let bbo = |number: usize| json!({"type": "bbo", "coin": format!("C{number}")});
    let mut greedy = Client::connect(format!("ws://{}/ws?key={GREEDY}", gateway.address)).await.unwrap();
    for number in 0..4 {
        tokio::join!(greedy.subscribe(bbo(number)), peer.acknowledge("subscribe"));
    }
    assert!(greedy.refused(bbo(4)).await.contains("--upstream-max-subscriptions"));

    let mut quiet = gateway.client().await;
    let acknowledging = async {
        while let Some(request) = peer.request().await {
            peer.publish("subscriptionResponse", &request).await;
        }
    };
    tokio::select! {
        _ = quiet.subscribe(bbo(5)) => {}
        () = acknowledging => panic!("the relay hung up"),
    }
    assert_eq!(greedy.close_code().await, OVER_SHARE);
}
