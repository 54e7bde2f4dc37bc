//! A vendor's day on two gateways that share their keys and usage.

use futures_util::future::join_all;
use hypergate_simulator::Layout;
use serde_json::{Value, json};

use super::{ADMIN_TOKEN, ask, with_admin_api};
use crate::harness::{Client, KeysFile, Node, Service, eventually, hypergate, run};
use crate::nats::servers::{Nats, free_address};

const QUOTA_BYTES: u64 = 100_000;

/// Reads to the end. Gives the messages, their bytes, and the close code.
async fn read_all(mut client: Client) -> (u64, u64, u16) {
    let (mut messages, mut bytes) = (0, 0);
    loop {
        match client.try_text().await {
            Ok(text) => (messages, bytes) = (messages + 1, bytes + text.len() as u64),
            Err(code) => return (messages, bytes, code),
        }
    }
}

async fn subscribers(gateways: &[Service; 2], key: &str) -> Vec<Client> {
    let subscribe = async |gateway: &Service| {
        let mut client = eventually("the key", async || gateway.connect(key).await.ok()).await;
        client.send(json!({"method": "subscribe", "subscription": {"type": "l2Book"}})).await;
        client
    };
    join_all(gateways.iter().map(subscribe)).await
}

async fn go_through_a_day(node: &mut Node, gateways: &[Service; 2]) {
    let [first, second] = gateways;
    let plan =
        json!({"name": "acme", "channels": ["l2Book"], "coins": ["BTC"], "max_gb_per_day": QUOTA_BYTES as f64 / 1e9});
    let key = first.add_key(plan).await;
    let clients = subscribers(gateways, &key).await;
    let query = json!({"type": "l2Book", "coin": "BTC"});
    let (status, book) = ask(&second.http, &key, &query).await;
    assert_eq!(status, 200);

    // Each gateway sends about half of the quota, so neither can close its client by its own count.
    let is_spent = async || {
        let block = node.step();
        join_all(gateways.iter().map(|gateway| gateway.http.reach(block.height))).await;
        let sent = join_all(gateways.iter().map(|gateway| gateway.metric(r#"sent_bytes_total{key="acme"}"#))).await;
        (sent.into_iter().flatten().sum::<f64>() > 1.1 * QUOTA_BYTES as f64).then_some(())
    };
    let (mut sessions, ()) =
        tokio::join!(join_all(clients.into_iter().map(read_all)), eventually("the quota", is_spent));
    assert!(sessions.iter().all(|&(_, bytes, code)| code == 4010 && bytes < QUOTA_BYTES), "{sessions:?}");
    for gateway in gateways {
        assert_eq!(gateway.connect(&key).await.err(), Some(429));
        assert!(ask(&gateway.http, &key, &query).await.1.contains("daily quota"));
    }

    assert_eq!(second.api("PATCH", "/keys/acme", json!({"max_gb_per_day": 1})).await.0, 200);
    let clients = subscribers(gateways, &key).await;
    node.run(3);
    assert_eq!(second.api("DELETE", "/keys/acme", Value::Null).await.0, 204);
    sessions.extend(join_all(clients.into_iter().map(read_all)).await);
    assert_eq!([sessions[2].2, sessions[3].2], [4004; 2]);

    let messages = 1 + sessions.iter().map(|session| session.0).sum::<u64>();
    let bytes = book.len() as u64 + sessions.iter().map(|session| session.1).sum::<u64>();
    for gateway in gateways {
        assert_eq!(gateway.connect(&key).await.err(), Some(401));
        eventually("the bill", async || (gateway.used("key=acme", "messages").await == messages).then_some(())).await;
        assert_eq!(gateway.used("key=acme", "bytes").await, bytes);
        assert!(!gateway.process.log().contains(&key));
    }
}

#[tokio::test]
async fn with_one_folder() {
    let (mut node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let gateways = [with_admin_api(&node, &file).await, with_admin_api(&node, &file).await];
    go_through_a_day(&mut node, &gateways).await;
}

mod nats {
    use super::*;

    async fn gateway(nats: &Nats) -> Service {
        let listen = format!("--listen={}", free_address());
        Service::start(hypergate(&["serve", &listen, "--nats", &nats.url(), "--admin-token", ADMIN_TOKEN])).await
    }

    #[tokio::test]
    #[ignore = "needs nats-server"]
    async fn with_the_key_value_store() {
        let (nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
        let _publisher = Service::publisher(&nats.url(), &node, &node.data_dir(), &[]).await.ready().await;
        let gateways = [gateway(&nats).await.ready().await, gateway(&nats).await.ready().await];
        go_through_a_day(&mut node, &gateways).await;
    }

    #[tokio::test]
    #[ignore = "needs nats-server"]
    async fn keys_move_there_take_writers_at_once_and_outlast_an_outage() {
        let (mut nats, node, file) = (Nats::start().await, Node::start(Layout::ByBlock).await, KeysFile::new());
        let (url, key) = (nats.url(), file.add(&["zoë@x", "--coins=BTC"]));
        file.run(&["copy-to-nats", "--nats", &url]).unwrap();
        assert_eq!(run(&["keys", "list", "--json", "--nats", &url]), file.run(&["list", "--json"]));

        let other = KeysFile::new();
        ["first", "zoë@x"].into_iter().for_each(|name| drop(other.add(&[name])));
        assert!(other.run(&["copy-to-nats", "--nats", &url]).unwrap_err().contains("other keys named zoë@x"));
        assert_eq!(run(&["keys", "list", "--json", "--nats", &url]), file.run(&["list", "--json"]));

        let _publisher = Service::publisher(&url, &node, &node.data_dir(), &[]).await.ready().await;
        let first = gateway(&nats).await.ready().await;
        let limits = ["history_days", "max_connections", "max_queue_mb", "max_requests_per_second"];
        join_all(limits.map(|limit| first.api("PATCH", "/keys/zo%C3%AB@x", json!({limit: 7})))).await;
        let listed = first.read("/keys").await;
        assert!(limits.iter().all(|&limit| listed[0][limit] == 7), "{listed}");

        nats.process.kill();
        first.comes_to_measure(r#"reload_failing{file="keys"}"#, 1.0).await;
        let mut client = first.connect(&key).await.unwrap();
        assert_eq!(first.api("DELETE", "/keys/zo%C3%AB@x", Value::Null).await.0, 503);
        let second = gateway(&nats).await;
        assert_eq!(ask(&second.http, &key, &json!({"type": "meta"})).await.0, 503);

        nats.process.restart();
        eventually("the revocation", async || run(&["keys", "revoke", "zoë@x", "--nats", &url]).ok()).await;
        assert_eq!(client.close_code().await, 4004);
        eventually("the keys", async || (second.connect(&key).await.err() == Some(401)).then_some(())).await;
    }
}
