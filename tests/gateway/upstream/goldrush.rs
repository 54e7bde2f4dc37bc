//! `--upstream-kind goldrush`.

use super::books::{added, snapshot};
use super::*;

const GOLDRUSH: [&str; 2] = [KIND, "goldrush"];

#[tokio::test]
async fn the_key_goes_in_a_header_on_http_and_only_to_goldrush() {
    for (kind, path, header) in [("goldrush", "/info", Some("Bearer hush")), ("other", "/info?key=hush", None)] {
        let mut mock = Mock::start().await;
        let gateway = Gateway::launch(&["--upstream", &format!("ws://{}/ws?key=hush", mock.address), KIND, kind]).await;
        assert_eq!(mock.upgrade().await.path, "/ws?key=hush");
        let check = async {
            let call = mock.call().await;
            assert_eq!((call.path.as_str(), call.authorization.as_deref()), (path, header));
            call.answer(200, "{}");
        };
        assert_eq!(tokio::join!(ask(&gateway, json!({"type": "meta"})), check).0.0, 200);
    }
}

#[tokio::test]
async fn a_first_message_or_silence_stands_for_the_acknowledgement() {
    let (mut mock, gateway, mut peer) = connected_relay(&GOLDRUSH).await;
    let (mut client, book) = (gateway.client().await, json!({"coin": "BTC", "time": 1}));
    let answer = async {
        peer.request().await;
        peer.publish("l2Book", &book).await;
    };
    assert_eq!(tokio::join!(client.subscribe(of_coin("l2Book", "BTC")), answer).0["coin"], "BTC");
    assert_eq!(client.data("l2Book").await, book);

    let (_, mut quiet) = tokio::join!(client.subscribe(json!({"type": "allFills"})), mock.peer());
    quiet.publish("allFills", &json!([1])).await;
    assert_eq!(client.data("allFills").await, json!([1]));
}

#[tokio::test]
async fn a_refusal_that_comes_late_ends_the_subscription() {
    let (_mock, gateway, mut peer) = connected_relay(&GOLDRUSH).await;
    let mut client = late_client(&gateway, of_coin("l2Book", "NOPE")).await;
    peer.publish("error", &json!(format!("Invalid subscription {}", of_coin("l2Book", "NOPE")))).await;
    assert_eq!(client.try_text().await, Err(FEED_LOST));
}

#[tokio::test]
async fn swapped_blocks_are_put_in_order() {
    let (_mock, gateway, mut peer) = connected_relay(&GOLDRUSH).await;
    let mut client = first_client(&gateway, &mut peer, of_coin("l4Book", "BTC")).await;
    peer.publish("l4Book", &snapshot(10, &[1])).await;
    client.data("l4Book").await;
    // Nothing follows the last, so only time releases it.
    peer.publish_together("l4Book", &[12, 11, 13, 15, 19, 17, 25].map(|height| added(height, height))).await;
    for height in [11, 12, 13, 15, 17, 19, 25] {
        assert_eq!(client.data("l4Book").await["Updates"]["block_height"], height);
    }
}
