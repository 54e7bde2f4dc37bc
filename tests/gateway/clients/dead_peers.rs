use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::{MIB, PING, PONG, admitted, start};
use crate::harness::{PATIENCE, RawClient};

const ONE_PLACE: [&str; 6] = ["--idle-timeout-secs", "1", "--max-connections", "1", "--max-queue-mb", "4"];

#[tokio::test]
async fn a_silent_peer_is_pinged_and_closed_and_its_place_freed() {
    let (_node, gateway) = start(&ONE_PLACE).await;
    let mut silent = RawClient::connect(gateway.address, "").await;
    assert_eq!(silent.frame().await.0, RawClient::PING);
    assert_eq!(silent.frame().await, (RawClient::CLOSE, b"\x03\xe8Inactive".into()));
    admitted(&gateway).await;
}

#[tokio::test]
async fn answering_pings_is_enough_to_stay() {
    let (_node, gateway) = start(&["--idle-timeout-secs", "3"]).await;
    let mut client = RawClient::connect(gateway.address, "").await;
    for _ in 0..2 {
        assert_eq!(client.frame().await.0, RawClient::PING);
        client.send(RawClient::PONG, "").await;
    }
    client.send(RawClient::TEXT, PING).await;
    assert_eq!(client.text().await, PONG);
}

#[tokio::test]
async fn a_peer_that_only_asks_and_never_reads_is_freed_too() {
    let (_node, gateway) = start(&ONE_PLACE).await;
    let mut deaf = RawClient::connect(gateway.address, "").await;
    // Each is echoed in an error. The outbox fills, then the requests that wait, and then the socket goes unread.
    let request = json!("x".repeat(MIB / 2)).to_string();
    let frame = [RawClient::header(RawClient::TEXT, request.len()), request.into()].concat();
    let asking = async {
        for _ in 0..60 {
            deaf.socket.write_all(&frame).await?;
        }
        std::io::Result::Ok(())
    };
    let _ = timeout(PATIENCE, asking).await.expect("it stayed open");
    admitted(&gateway).await;
}
