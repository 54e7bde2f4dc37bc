//! What is counted, and how it is stored and shown.

use std::fs;

use hypergate_simulator::Layout;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{ADMIN_TOKEN, ask, with_admin_api};
use crate::harness::{KEY, KeysFile, Node, RawClient, Service, eventually};

#[tokio::test]
async fn each_channel_is_counted_before_compression() {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Service::on_node(&node, &["--key", KEY, "--admin-token", ADMIN_TOKEN]).await;
    let mut client = RawClient::connect(gateway.http.address, "permessage-deflate").await;
    let query = json!({"type": "l2Book", "coin": "BTC"});
    client.send_deflated(&json!({"method": "subscribe", "subscription": query}).to_string()).await;
    let (acknowledgement, book) = (client.text().await, client.text().await);
    client
        .send_deflated(&json!({"method": "post", "id": 1, "request": {"type": "info", "payload": query}}).to_string())
        .await;
    let (posted, asked) = (client.text().await, ask(&gateway.http, KEY, &query).await.1);

    eventually("the post", async || (gateway.used("", "messages").await == 4).then_some(())).await;
    let rows = gateway.read("/usage").await;
    let row = |channel, text: &str, requests| json!({"key": "key-1", "day": rows[0]["day"], "channel": channel, "messages": 1, "bytes": text.len(), "requests": requests});
    let expected = [row("info", &asked, 1), row("l2Book", &book, 1), row("post", &posted, 1)];
    assert_eq!(rows, json!([&expected[..], &[row("subscriptionResponse", &acknowledgement, 0)]].concat()));
    assert_eq!(gateway.api("POST", "/keys", json!({"name": "a"})).await.0, 501);
}

#[tokio::test]
async fn it_outlives_a_stop_a_kill_and_its_key() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let mut first = with_admin_api(&node, &file).await;
    let key = first.add_key(json!({"name": "a"})).await;
    let meta = json!({"type": "meta"});
    let bytes = ask(&first.http, &key, &meta).await.1.len() as u64;
    first.process.signal(Signal::INT);
    first.process.exit().await;

    let (mut second, watcher) = (with_admin_api(&node, &file).await, with_admin_api(&node, &file).await);
    ask(&second.http, &key, &meta).await;
    eventually("the store", async || (watcher.used("key=a", "bytes").await == 2 * bytes).then_some(())).await;
    second.process.kill();

    file.run(&["set", "a", &format!("--max-gb-per-day={}", (2 * bytes) as f64 / 1e9)]).unwrap();
    let third = with_admin_api(&node, &file).await;
    assert_eq!(third.connect(&key).await.err(), Some(429));
    file.run(&["revoke", "a"]).unwrap();
    assert_eq!(third.used("key=a", "bytes").await, 2 * bytes);
}

#[tokio::test]
async fn the_documented_format_is_read_filtered_and_shown_as_csv() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let gateway = with_admin_api(&node, &file).await;
    let store = |day: &str, writer: &str, version: u32, key: &str| {
        let row = json!({"key": key, "day": day, "channel": "bbo", "messages": 1, "bytes": 20, "requests": 3});
        let folder = file.folder.path().join("keys.usage").join(day);
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(format!("{writer}.json")), json!({"version": version, "usage": [row]}).to_string())
            .unwrap();
    };
    store("2020-01-01", "one", 1, "@SUM");
    store("2020-01-01", "two", 1, "@SUM");
    store("2020-01-02", "one", 1, "b");
    let heading = "key,day,channel,messages,bytes,requests\n";
    let csv = format!("{heading}'@SUM,2020-01-01,bbo,2,40,6\nb,2020-01-02,bbo,1,20,3\n");
    assert_eq!(gateway.read("/usage?format=csv").await, csv);
    assert_eq!(gateway.read("/usage?format=csv&channel=trades").await, heading);
    for (filters, bytes) in [("key=%40SUM", 40), ("from=2020-01-02", 20), ("to=2020-01-01", 40), ("day=2020-01-02", 20)]
    {
        assert_eq!(gateway.used(filters, "bytes").await, bytes, "{filters}");
    }
    for filters in ["name=b", "from=01/02/2020", "format=xml"] {
        assert_eq!(gateway.api("GET", &format!("/usage?{filters}"), Value::Null).await.0, 400);
    }

    store("2020-01-03", "newer", 2, "b");
    let (status, answer) = gateway.api("GET", "/usage", Value::Null).await;
    assert!(status == 503 && answer["error"].as_str().unwrap().contains("newer.json: its version is 2"), "{answer}");
}

#[tokio::test]
async fn a_store_that_cannot_be_written_loses_nothing_meanwhile() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let in_the_way = file.folder.path().join("keys.usage");
    fs::write(&in_the_way, "").unwrap();
    let gateway = with_admin_api(&node, &file).await;
    ask(&gateway.http, &gateway.add_key(json!({"name": "a"})).await, &json!({"type": "meta"})).await;
    gateway.comes_to_measure("usage_store_failing", 1.0).await;
    fs::remove_file(in_the_way).unwrap();
    gateway.comes_to_measure("usage_store_failing", 0.0).await;
    assert_eq!(with_admin_api(&node, &file).await.used("key=a", "requests").await, 1);
}
