use hypergate_simulator::Layout;
use serde_json::json;

use crate::harness::{KEY, Mirror, Node, Service, eventually, request};

fn of_key(metric: &str, number: u32) -> String {
    format!(r#"{metric}{{key="key-{number}"}}"#)
}

#[tokio::test]
async fn they_follow_the_blocks_and_each_key() {
    let mut node = Node::start(Layout::ByBlock).await;
    let gateway = Service::on_node(&node, &["--key", KEY, "--key", "unused"]).await;
    let mut client = gateway.connect(KEY).await.unwrap();
    client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
    let length = client.try_text().await.unwrap().len();
    gateway.comes_to_measure(&of_key("subscriptions", 1), 1.0).await;
    assert_eq!(gateway.metric(&of_key("connections", 1)).await, Some(1.0));
    assert_eq!(gateway.metric(&of_key("connections", 2)).await, Some(0.0));

    client.socket.close(None).await.unwrap();
    drop(client);
    gateway.comes_to_measure(&of_key("connections", 1), 0.0).await;
    assert_eq!(gateway.metric(&of_key("subscriptions", 1)).await, Some(0.0));
    let sent = gateway.metric(&of_key("sent_bytes_total", 1)).await.unwrap() as usize;
    assert!((length..length + 300).contains(&sent), "{sent} bytes for a book of {length} and an acknowledgement");

    node.run(5);
    gateway.comes_to_measure("file_to_socket_seconds_count", 5.0).await;
    assert_eq!(gateway.metric("block_height").await, Some(node.height() as f64));
    assert_eq!(gateway.metric("ready").await, Some(1.0));

    node.advance();
    node.run(2);
    gateway.comes_to_measure("recoveries_total", 1.0).await;
    assert_eq!(request(gateway.http.address, "GET /metrics HTTP/1.0\r\n\r\n").0, 404, "they are not public");
}

#[tokio::test]
async fn a_slow_reader_is_counted() {
    let mut node = Node::start(Layout::ByBlock).await;
    let gateway = Service::on_node(&node, &["--key", KEY, "--max-queue-mb", "1"]).await;
    let mut client = gateway.connect(KEY).await.unwrap();
    Mirror::join(&mut client, "BTC").await;
    let is_closed = async || {
        node.run(50);
        gateway.metric(&of_key("slow_readers_total", 1)).await.filter(|&count| count > 0.0)
    };
    assert_eq!(eventually("a slow reader", is_closed).await, 1.0);
    assert_eq!(client.close_code().await, 4001);
    drop(client);
    gateway.comes_to_measure(&of_key("connections", 1), 0.0).await;
    assert_eq!(gateway.metric(&of_key("slow_readers_total", 1)).await, Some(1.0));
    assert_eq!(gateway.metric(r#"closes_total{code="4001"}"#).await, Some(1.0));
}
