//! The bound on all clients together. Memory is counted for a whole process, so these start their own.

use futures_util::future::select_all;
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::{MIB, assert_answers, busy_node};
use crate::harness::{KEY, Mirror, RawClient, Service};

#[tokio::test]
async fn the_largest_backlog_is_closed_and_the_rest_go_on() {
    let mut node = busy_node().await;
    let gateway = Service::on_node(&node, &["--key", KEY, "--max-total-queue-mb=4"]).await;
    let (mut fast, mut slow) = (gateway.http.client().await, gateway.http.client().await);
    Mirror::join(&mut slow, "BTC").await;
    let l4_book = fast.subscribe(json!({"type": "l4Book", "coin": "BTC"})).await;
    let mut sent = fast.try_text().await.unwrap().len();
    while sent < 16 * MIB {
        node.step_with_events();
        sent += fast.try_text().await.unwrap().len();
    }
    assert_eq!(slow.close_code().await, 4002);
    assert!(fast.unsubscribe(l4_book).await.is_empty());
}

#[tokio::test]
async fn requests_that_are_never_finished_count_too() {
    let node = busy_node().await;
    let gateway = Service::on_node(&node, &["--key", KEY, "--max-total-queue-mb=2"]).await;
    let mut bystander = gateway.http.client().await;
    let mut hoarders = Vec::new();
    for _ in 0..3 {
        let mut hoarder = RawClient::connect(gateway.http.address, "").await;
        let all_but_a_byte = [RawClient::header(RawClient::TEXT, MIB), vec![b' '; MIB - 1]].concat();
        hoarder.socket.write_all(&all_but_a_byte).await.unwrap();
        hoarders.push(hoarder);
    }
    assert_eq!(select_all(hoarders.iter_mut().map(|hoarder| Box::pin(hoarder.close_code()))).await.0, 4002);
    assert_answers(&mut bystander).await;
}
