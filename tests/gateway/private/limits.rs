use serde_json::json;
use tokio::net::TcpListener;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use super::wallet::OWNER;
use super::{ask, connect, post, start, stream, unsubscribe, url};
use crate::harness::{Client, Gateway, eventually};

/// The error is the close code.
async fn ping(client: &mut Client) -> Result<(), u16> {
    client.send(json!({"method": "ping"})).await;
    client.try_text().await.map(drop)
}

async fn forwarded_for(gateway: &Gateway, addresses: &str) -> Result<Client, u16> {
    let mut request = url(gateway).into_client_request().unwrap();
    request.headers_mut().insert("x-forwarded-for", addresses.parse().unwrap());
    let mut client = Client::connect(request).await.unwrap();
    ping(&mut client).await.map(|()| client)
}

#[tokio::test]
async fn a_connection_too_many_is_closed_whatever_it_claims_to_be() {
    let (_node, gateway) = start(&["--max-connections-per-ip", "1"]).await;
    let first = forwarded_for(&gateway, "192.0.2.1").await.unwrap();
    assert_eq!(forwarded_for(&gateway, "192.0.2.2").await.err(), Some(4007));
    ping(&mut gateway.client().await).await.unwrap();
    drop(first);
    eventually("a free place", async || forwarded_for(&gateway, "192.0.2.2").await.ok()).await;
}

#[tokio::test]
async fn clients_of_a_trusted_proxy_are_counted_apart() {
    let (_node, gateway) = start(&["--max-connections-per-ip", "1", "--trusted-proxy", "127.0.0.0/8"]).await;
    let _first = forwarded_for(&gateway, "192.0.2.1").await.unwrap();
    let _second = forwarded_for(&gateway, "192.0.2.2").await.unwrap();
    assert_eq!(forwarded_for(&gateway, "192.0.2.3, 192.0.2.1").await.err(), Some(4007));
}

#[tokio::test]
async fn connections_share_their_addresses_subscriptions() {
    let (_node, gateway) = start(&["--max-subscriptions-per-ip", "1"]).await;
    let (mut first, mut second) = (connect(&gateway).await, connect(&gateway).await);
    let request = || OWNER.subscribe(stream("orderUpdates"));
    ask(&mut first, &request()).await.unwrap();
    assert_eq!(ask(&mut second, &request()).await.unwrap_err(), "Too many subscriptions");
    ask(&mut first, &unsubscribe(stream("orderUpdates"))).await.unwrap();
    ask(&mut second, &request()).await.unwrap();
    drop(second);
    eventually("a free place", async || ask(&mut first, &request()).await.ok()).await;
}

#[tokio::test]
async fn too_many_messages_close_the_connection() {
    let (_node, gateway) = start(&["--max-messages-per-second-per-ip", "1"]).await;
    let mut client = connect(&gateway).await;
    for _ in 0..100 {
        client.send("malformed frames count too").await;
    }
    assert_eq!(client.close_code().await, 4003);
}

#[tokio::test]
async fn connections_share_their_addresses_pending_posts() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let upstream = format!("http://{}", silent.local_addr().unwrap());
    let (_node, gateway) = start(&["--max-pending-posts-per-ip", "1", "--upstream", &upstream]).await;
    let (mut first, mut second) = (connect(&gateway).await, connect(&gateway).await);
    first.send(post(1, "action", OWNER.envelope(json!({"type": "noop"})))).await;
    ping(&mut first).await.unwrap();
    for action in [json!({"type": "noop"}), stream("openOrders")] {
        second.send(post(2, "action", OWNER.envelope(action))).await;
        let refusal = json!({"id": 2, "response": {"type": "error", "payload": "Too many pending requests"}});
        assert_eq!(second.data("post").await, refusal);
    }
}
