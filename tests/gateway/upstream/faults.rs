//! A relay whose upstream drops, hangs, refuses or sends rubbish.

use super::*;

fn bbo(time: u32) -> Value {
    json!({"coin": "BTC", "time": time})
}

#[tokio::test]
async fn a_state_goes_on_after_a_drop_and_refusals() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let mut client = first_client(&gateway, &mut peer, of_coin("bbo", "BTC")).await;
    peer.publish("bbo", &bbo(1)).await;
    assert_eq!(client.data("bbo").await, bbo(1));
    drop(peer);
    mock.upgrade().await.answer(429, "");
    let unanswered = mock.upgrade().await;
    assert_says(&gateway.comes_to_answer("/readyz", 503).await, "429");
    drop(unanswered);

    let mut peer = reconnected(&mut mock).await;
    let mut late = late_client(&gateway, of_coin("bbo", "BTC")).await;
    peer.publish("bbo", &bbo(2)).await;
    assert_eq!([client.data("bbo").await, late.data("bbo").await], [bbo(2), bbo(2)]);
    assert_eq!(gateway.get("/readyz").await.0, 200);
}

#[tokio::test]
async fn rubbish_is_never_passed_on() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let mut client = first_client(&gateway, &mut peer, of_coin("bbo", "BTC")).await;
    for harmless in ["Websocket connection established.", "[1]", "{}", r#"{"channel":"error","data":"Oh"}"#] {
        peer.send(harmless).await;
    }
    peer.publish("bbo", &json!({"coin": "ETH"})).await;
    for (time, garbled) in (1..).zip([r#"{"channel":"bbo","da"#, r#"{"channel":"bbo","data":5}"#]) {
        peer.publish("bbo", &bbo(time)).await;
        assert_eq!(client.data("bbo").await, bbo(time));
        peer.send(garbled).await;
        assert_eq!(peer.request().await, None);
        peer = reconnected(&mut mock).await;
    }
    peer.publish("bbo", &bbo(3)).await;
    assert_eq!(client.data("bbo").await, bbo(3));
}

#[tokio::test]
async fn an_upstream_that_hangs_is_given_up() {
    let (mut mock, gateway, _deaf) = connected_relay(&[TIMEOUT, "1000"]).await;
    assert_says(&gateway.client().await.refused(of_coin("bbo", "BTC")).await, "(the upstream");
    let _unanswered = mock.upgrade().await;
    mock.upgrade().await;
    assert_says(&gateway.client().await.refused(of_coin("bbo", "BTC")).await, "the upstream cannot be reached");
}

#[tokio::test]
async fn a_hole_that_nothing_can_mend_closes_the_connection() {
    for subscription in [
        of_user("orderUpdates", ALICE),
        of_user("userFills", BOB),
        of_coin("l2BookDiff", "BTC"),
        json!({"type": "l2Book"}),
        json!({"type": "novelty"}),
    ] {
        let (mut mock, gateway, _public) = connected_relay(&[]).await;
        let (mut client, peer) = lone_client(&gateway, &mut mock, subscription).await;
        drop(peer);
        assert_eq!(client.try_text().await, Err(FEED_LOST));
    }
}

#[tokio::test]
async fn a_history_is_mended_if_the_new_one_reaches_back() {
    let (mut mock, gateway, _public) = connected_relay(&[]).await;
    let snapshot = |fills: &[u32]| json!({"isSnapshot": true, "user": ALICE, "fills": fills});
    let (mut client, mut peer) = lone_client(&gateway, &mut mock, of_user("userFills", ALICE)).await;
    peer.publish("userFills", &snapshot(&[1, 2, 3])).await;
    assert_eq!(client.data("userFills").await, snapshot(&[1, 2, 3]));
    drop(peer);
    let mut peer = reconnected(&mut mock).await;
    peer.publish("userFills", &snapshot(&[3, 4, 5])).await;
    assert_eq!(client.data("userFills").await, json!({"user": ALICE, "fills": [4, 5]}));
    drop(peer);
    let mut peer = reconnected(&mut mock).await;
    peer.publish("userFills", &snapshot(&[7, 8, 9])).await;
    assert_eq!(client.try_text().await, Err(FEED_LOST));
}

#[tokio::test]
async fn candles_go_on_only_within_their_period() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let candle = |start: u32, n: u32| json!({"t": start, "s": "BTC", "i": "1m", "n": n});
    let mut client =
        first_client(&gateway, &mut peer, json!({"type": "candle", "coin": "BTC", "interval": "1m"})).await;
    for n in [1, 5] {
        peer.publish("candle", &candle(0, n)).await;
        assert_eq!(client.data("candle").await, candle(0, n));
        drop(peer);
        peer = reconnected(&mut mock).await;
    }
    peer.publish("candle", &candle(60_000, 1)).await;
    assert_eq!(client.try_text().await, Err(FEED_LOST));
}
