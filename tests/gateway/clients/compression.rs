use serde_json::json;

use super::{PING, PONG, start, subscribe};
use crate::harness::RawClient;

const AGREED: &str = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";

#[tokio::test]
async fn a_compressing_client_gets_the_same_text_as_a_plain_one() {
    let (mut node, gateway) = start(&[]).await;
    let request = subscribe(&json!({"type": "l4Book", "coin": "BTC"})).to_string();
    let mut plain = gateway.client().await;
    let mut compressing = RawClient::connect(gateway.address, "permessage-deflate; client_max_window_bits").await;
    plain.send(&request).await;
    compressing.send_deflated(&request).await;
    for _acknowledgement_and_snapshot in 0..2 {
        assert_eq!(compressing.text().await, plain.try_text().await.unwrap());
    }
    for _ in 0..5 {
        node.settle("BTC");
        assert_eq!(compressing.text().await, plain.try_text().await.unwrap());
    }

    node.settle("BTC");
    let ((first, deflated), text) = (compressing.frame().await, plain.try_text().await.unwrap());
    assert!(first == RawClient::DEFLATED_TEXT && deflated.len() < text.len());
}

#[tokio::test]
async fn an_offer_is_accepted_unless_it_needs_a_smaller_window() {
    let (_node, gateway) = start(&[]).await;
    for (offer, answer) in [
        ("permessage-deflate", Some(AGREED.to_owned())),
        ("permessage-deflate; client_max_window_bits=9; server_no_context_takeover", Some(AGREED.into())),
        ("permessage-deflate; server_max_window_bits=15", Some(format!("{AGREED}; server_max_window_bits=15"))),
        ("permessage-deflate; server_max_window_bits=9, permessage-deflate", Some(AGREED.into())),
        ("permessage-deflate; server_max_window_bits=9", None),
        ("permessage-deflate; unheard_of", None),
        ("x-webkit-deflate-frame", None),
    ] {
        let mut client = RawClient::connect(gateway.address, offer).await;
        let answered = client.head.lines().find_map(|line| line.strip_prefix("sec-websocket-extensions: "));
        assert_eq!(answered, answer.as_deref(), "{offer}");
        // Either side may leave any message uncompressed.
        client.send(RawClient::TEXT, PING).await;
        assert_eq!(client.frame().await, (RawClient::TEXT, PONG.into()));
    }
}
