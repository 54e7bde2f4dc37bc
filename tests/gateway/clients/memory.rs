//! The bound on all clients together. Memory is counted for a whole process, so these start their own.

use std::net::SocketAddr;

use futures_util::future::select_all;
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::{MIB, assert_answers, busy_node};
use crate::harness::{Client, KEY, Mirror, Node, Program, RawClient, eventually};

async fn start(node: &Node, total_mb: &str) -> (Program, SocketAddr, Client) {
    let data_dir = node.data_dir();
    let on_node = ["--node-dir", data_dir.to_str().unwrap(), "--node-info", &node.info_url];
    let flags = ["serve", "--listen", "127.0.0.1:0", "--key", KEY, "--max-total-queue-mb", total_mb];
    let program = Program::start(&[&flags[..], &on_node].concat(), &[]);
    let address = program.says("listening on ").await.parse().unwrap();
    let client = connect(address).await;
    (program, address, client)
}

async fn connect(address: SocketAddr) -> Client {
    eventually("the books", async || Client::connect(format!("ws://{address}/ws?key={KEY}")).await.ok()).await
}

#[tokio::test]
async fn the_largest_backlog_is_closed_and_the_rest_go_on() {
    let mut node = busy_node().await;
    let (_program, address, mut fast) = start(&node, "4").await;
    let mut slow = connect(address).await;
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
    let (_program, address, mut bystander) = start(&node, "2").await;
    let mut hoarders = Vec::new();
    for _ in 0..3 {
        let mut hoarder = RawClient::connect(address, "").await;
        let all_but_a_byte = [RawClient::header(RawClient::TEXT, MIB), vec![b' '; MIB - 1]].concat();
        hoarder.socket.write_all(&all_but_a_byte).await.unwrap();
        hoarders.push(hoarder);
    }
    assert_eq!(select_all(hoarders.iter_mut().map(|hoarder| Box::pin(hoarder.close_code()))).await.0, 4002);
    assert_answers(&mut bystander).await;
}
