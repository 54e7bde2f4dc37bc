use futures_util::SinkExt;
use hypergate_simulator::Layout;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use super::{PING, PONG, assert_answers, start, subscribe};
use crate::harness::{Client, Gateway, KEY, Node, RawClient};

const NOT_A_REQUEST: &str = "Error parsing JSON into valid websocket request: ";

#[tokio::test]
async fn the_key_is_taken_in_every_form() {
    let (_node, gateway) = start(&["--key", "a&b=c+d"]).await;
    for form in ["/ws?key=K", "/?key=K/ws", "/ws?key=K/ws", "/K/ws", "/ws/?key=K", "/?key=K//ws", "/ws?a=1&key=K&b"] {
        let url = |key| format!("ws://{}{}", gateway.address, form.replace('K', key));
        for key in [KEY, "a%26b%3Dc+d"] {
            assert_answers(&mut Client::connect(url(key)).await.expect(form)).await;
        }
        for key in ["", "wrong", &KEY[1..], &format!("{KEY}x"), &KEY.to_uppercase()] {
            assert_eq!(Client::connect(url(key)).await.err(), Some(401), "{}", url(key));
        }
    }
    for (key, refusal) in [(KEY, None), ("wrong", Some(401))] {
        let mut request = format!("ws://{}/ws", gateway.address).into_client_request().unwrap();
        request.headers_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
        request.headers_mut().insert("origin", "https://example.com".parse().unwrap());
        assert_eq!(Client::connect(request).await.err(), refusal);
    }
    assert_eq!(gateway.get(&format!("/ws?key={KEY}")).await.0, 400);
}

#[tokio::test]
async fn before_the_first_snapshot_a_good_key_is_told_to_retry() {
    let node = Node::start(Layout::ByBlock).await;
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (data_dir, info) = (node.data_dir(), format!("http://{}", silent.local_addr().unwrap()));
    let gateway = Gateway::launch(&["--node-dir", data_dir.to_str().unwrap(), "--node-info", &info]).await;

    let head = RawClient::connect(gateway.address, "").await.head;
    assert!(head.starts_with("http/1.1 503") && head.contains("retry-after: 1"), "{head}");
    assert_eq!(Client::connect(format!("ws://{}/ws?key=wrong", gateway.address)).await.err(), Some(401));
    assert_eq!((gateway.get("/healthz").await.0, gateway.get("/readyz").await.0), (200, 503));
}

#[tokio::test]
async fn a_subscription_is_acknowledged_with_its_defaults_and_held_once() {
    let (mut node, gateway) = start(&[]).await;
    let mut client = gateway.client().await;
    let short = json!({"type": "l2Book", "coin": "BTC"});
    let full = json!({"type": "l2Book", "coin": "BTC", "nSigFigs": null, "mantissa": null, "fast": false});

    client.send(json!({"id": "7", "method": "subscribe", "subscription": short})).await;
    assert_eq!(client.data("subscriptionResponse").await, subscribe(&full));
    client.data("l2Book").await;
    for again in [&short, &full] {
        assert_eq!(client.refused(again.clone()).await, format!("Already subscribed: {full}"));
    }

    assert_eq!(client.unsubscribe(full.clone()).await, [] as [Value; 0]);
    gateway.reach(node.settle("BTC").0).await;
    client.send(json!({"method": "unsubscribe", "subscription": short})).await;
    assert_eq!(client.data("error").await, format!("Already unsubscribed: {full}"));
}

#[tokio::test]
async fn an_invalid_subscription_is_echoed_as_sent() {
    let (_node, gateway) = start(&[]).await;
    let mut client = gateway.client().await;
    for subscription in [
        r#"{"type": "l2Book", "coin": "NOPE"}"#,
        r#"{"coin":"\"}<b>","type":"l4Book"}"#,
        r#"{"type":"l4Book"}"#,
        r#"{"type":"l2Book","coin":7}"#,
        r#"{"type":"l2Book","coin":"BTC","nSigFigs":1}"#,
        r#"{"type":"l2Book","coin":"BTC","nSigFigs":6}"#,
        r#"{"type":"l2Book","coin":"BTC","nSigFigs":"5"}"#,
        r#"{"type":"l2Book","coin":"BTC","nSigFigs":4,"mantissa":2}"#,
        r#"{"type":"l2Book","coin":"BTC","nSigFigs":5,"mantissa":3}"#,
        r#"{"type":"l2Book","coin":"BTC","mantissa":2}"#,
        r#"{"type":"noSuchChannel"}"#,
    ] {
        client.send(format!(r#"{{"method":"subscribe","subscription":{subscription}}}"#)).await;
        assert_eq!(client.data("error").await, format!("Invalid subscription {subscription}"));
    }
    assert_answers(&mut client).await;
}

#[tokio::test]
async fn what_is_not_a_request_is_echoed_only_if_it_is_json() {
    let (_node, gateway) = start(&[]).await;
    let mut client = gateway.client().await;
    for json in ["{}", "7", r#"["ping"]"#, r#"{"method":"dance"}"#, r#"{"method":"subscribe","subscription":[]}"#] {
        client.send(json).await;
        assert_eq!(client.data("error").await, format!("{NOT_A_REQUEST}{json}"));
    }
    for text in ["", "ping", "{method: ping}", r#"{"method":"ping"}}"#] {
        client.send(text).await;
        let error = client.data("error").await;
        let cause = error.as_str().unwrap().strip_prefix(NOT_A_REQUEST).unwrap();
        assert!(cause.starts_with("not JSON at line 1") && !cause.contains('{'), "{cause}");
    }
    client.socket.send(Message::binary(PING)).await.unwrap();
    assert_eq!(client.try_text().await.as_deref(), Ok(PONG));
}

#[tokio::test]
async fn control_frames_are_answered_within_a_fragmented_request() {
    let (_node, gateway) = start(&[]).await;
    let mut client = RawClient::connect(gateway.address, "").await;
    client.send(0x01, &PING[..5]).await;
    client.send(RawClient::PING, "echo").await;
    client.send(0x80, &PING[5..]).await;
    assert_eq!(client.frame().await, (RawClient::PONG, b"echo".into()));
    assert_eq!(client.text().await, PONG);
    client.send(RawClient::CLOSE, 1001u16.to_be_bytes()).await;
    assert_eq!(client.close_code().await, 1000);
}

#[tokio::test]
async fn a_broken_frame_gets_its_close_code() {
    let (_node, gateway) = start(&[]).await;
    for (offer, first, payload, code) in [
        ("", 0x83, &b""[..], 1002),
        ("", 0x80, b"continues nothing", 1002),
        ("", RawClient::DEFLATED_TEXT, b"\0", 1002),
        ("", RawClient::TEXT, b"\xff", 1007),
        ("permessage-deflate", RawClient::DEFLATED_TEXT, b"\xff\xff", 1007),
    ] {
        let mut client = RawClient::connect(gateway.address, offer).await;
        client.send(first, payload).await;
        assert_eq!(client.close_code().await, code, "{first:#x}");
    }
}
