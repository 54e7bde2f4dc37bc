use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{MIB, PING, PONG, admitted, assert_answers, start};
use crate::harness::{Client, KEY, PATIENCE, RawClient};

fn ping_of(bytes: usize) -> String {
    PING.to_owned() + &" ".repeat(bytes - PING.len())
}

#[tokio::test]
async fn a_request_may_have_a_mebibyte_and_no_more() {
    let (_node, gateway) = start(&[]).await;
    let connect = async || RawClient::connect(gateway.address, "permessage-deflate").await;

    let mut plain = connect().await;
    plain.send(RawClient::TEXT, ping_of(MIB)).await;
    assert_eq!(plain.text().await, PONG);
    // The header is enough to refuse it.
    plain.socket.write_all(&RawClient::header(RawClient::TEXT, MIB + 1)).await.unwrap();
    assert_eq!(plain.close_code().await, 1009);

    let mut fragmented = connect().await;
    fragmented.send(0x01, ping_of(MIB)).await;
    fragmented.send(0x80, " ").await;
    assert_eq!(fragmented.close_code().await, 1009);

    let mut deflated = connect().await;
    deflated.send_deflated(&ping_of(MIB)).await;
    assert_eq!(deflated.text().await, PONG);
    deflated.send_deflated(&ping_of(MIB + 1)).await;
    assert_eq!(deflated.close_code().await, 1009);
}

#[tokio::test]
async fn json_that_is_too_deep_or_has_too_many_values_gets_an_error() {
    let (_node, gateway) = start(&[]).await;
    let mut client = gateway.client().await;
    let nested = |depth: usize| "[".repeat(depth - 1) + &"]".repeat(depth - 1);
    for (extra, cause) in [
        (nested(32), None),
        (nested(33), Some("nested more than 32 deep")),
        (nested(400_000), Some("nested more than 32 deep")),
        (json!(vec![0; 49_000]).to_string(), None),
        (json!(vec![0; 50_000]).to_string(), Some("more than 50000 values")),
        (json!("\"[,".repeat(60_000)).to_string(), None),
    ] {
        client.send(format!(r#"{{"method":"ping","extra":{extra}}}"#)).await;
        let answer = client.try_text().await.unwrap();
        assert!(answer.contains(cause.unwrap_or(PONG)), "{answer}");
    }
}

#[tokio::test]
async fn a_burst_is_allowed_and_a_flood_is_closed() {
    let (_node, gateway) = start(&["--max-requests-per-second", "4"]).await;
    let (mut client, mut bystander) = (gateway.client().await, gateway.client().await);
    for _ in 0..20 {
        assert_answers(&mut client).await;
    }
    for _ in 0..200 {
        client.send(PING).await;
    }
    assert_eq!(client.close_code().await, 4003);
    assert_answers(&mut bystander).await;

    // A large request counts as many.
    bystander.send(ping_of(MIB)).await;
    assert_eq!(bystander.try_text().await, Err(4003));
}

#[tokio::test]
async fn a_slow_head_is_dropped_and_an_idle_connection_is_not() {
    const HEALTH: &str = "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n";
    let (_node, gateway) = start(&["--handshake-timeout-secs", "1"]).await;
    let open = async |start: &str| {
        let mut socket = TcpStream::connect(gateway.address).await.unwrap();
        socket.write_all(start.as_bytes()).await.unwrap();
        socket
    };
    let is_dropped = async |mut socket: TcpStream| {
        timeout(PATIENCE, socket.read_to_end(&mut Vec::new())).await.expect("it stayed open").unwrap();
    };
    let is_answered = async |socket: &mut TcpStream| {
        let mut answer = Vec::new();
        while !answer.ends_with(b"ok\n") {
            answer.push(socket.read_u8().await.expect("it was closed"));
        }
    };

    let mut idle = open(HEALTH).await;
    is_answered(&mut idle).await;
    for start in ["", "GET /ws HTTP/1.1\r\nHost:"] {
        is_dropped(open(start).await).await;
    }
    idle.write_all(HEALTH.as_bytes()).await.unwrap();
    is_answered(&mut idle).await;
    idle.write_all(b"GET /he").await.unwrap();
    is_dropped(idle).await;
}

#[tokio::test]
async fn every_json_refusal_has_what_the_python_sdk_reads() {
    let (_node, gateway) = start(&[]).await;
    for (path, body, code) in [
        ("/wrong/info", r#"{"type":"meta"}"#, 401),
        ("/test-key/info", r#"{"type":"noSuchType"}"#, 400),
        ("/test-key/info", "[", 400),
        ("/nowhere", "{}", 404),
    ] {
        let (status, answer) = gateway.post(path, body).await;
        let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
        assert_eq!((status, &answer["code"], &answer["msg"]), (code, &code.into(), &answer["error"]));
    }
}

#[tokio::test]
async fn connections_are_limited_for_each_key_and_in_all() {
    let (_node, gateway) = start(&["--key", "other", "--max-connections-per-key", "2", "--max-connections", "3"]).await;
    let connect = async |key| Client::connect(format!("ws://{}/ws?key={key}", gateway.address)).await;
    let (first, mut second) = (gateway.client().await, gateway.client().await);
    assert_eq!(connect(KEY).await.err(), Some(429));
    let (status, cause) = gateway.get(&format!("/ws?key={KEY}")).await;
    assert!(status == 429 && cause.contains("limit of 2 connections"), "a plain GET tells a browser why: {cause}");
    let _third = connect("other").await.unwrap();
    assert_eq!(connect("other").await.err(), Some(503));

    drop(first);
    assert_answers(&mut admitted(&gateway).await).await;
    assert_answers(&mut second).await;
}
