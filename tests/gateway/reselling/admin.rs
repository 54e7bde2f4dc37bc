//! The admin API.

use futures_util::future::join_all;
use hypergate_simulator::Layout;
use serde_json::{Value, json};

use super::{ADMIN_TOKEN, with_admin_api};
use crate::harness::{KEY, KeysFile, Mirror, Node, Service, eventually};

const ROUTES: [(&str, &str); 8] = [
    ("GET", "/keys"),
    ("POST", "/keys"),
    ("PATCH", "/keys/a"),
    ("DELETE", "/keys/a"),
    ("GET", "/usage"),
    ("GET", "/connections"),
    ("DELETE", "/connections/1"),
    ("GET", "/archive"),
];

#[tokio::test]
async fn it_needs_its_flag_its_token_and_its_address() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let (on, off) = (with_admin_api(&node, &file).await, Service::on_node(&node, &["--key", KEY]).await);
    let key = on.add_key(json!({"name": "a"})).await;
    for (method, path) in ROUTES {
        for wrong in ["", "the-admin-toke", &key] {
            assert_eq!(on.admin.with_bearer(wrong, method, path, "{}").await.0, 401, "{method} {path}");
        }
        assert_eq!(on.http.with_bearer(ADMIN_TOKEN, method, path, "{}").await.0, 404);
        let (status, cause) = off.admin.with_bearer(ADMIN_TOKEN, method, path, "{}").await;
        assert!(status == 404 && cause.contains("--admin-token"), "{cause}");
    }
    assert_eq!(on.admin.get("/metrics").await.0, 200);
    assert_eq!(on.connect(ADMIN_TOKEN).await.err(), Some(401));
}

#[tokio::test]
async fn a_key_is_made_changed_and_revoked_at_once() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let gateway = with_admin_api(&node, &file).await;
    let key = gateway.add_key(json!({"name": "zoë@x", "coins": ["BTC"], "history-days": 2, "read_only": true})).await;
    let mut client = gateway.connect(&key).await.unwrap();
    client.refused(json!({"type": "bbo", "coin": "ETH"})).await;

    let path = "/keys/zo%C3%AB@x";
    let (status, changed) = gateway.api("PATCH", path, json!({"coins": null, "max_gb_per_day": 1})).await;
    assert_eq!((status, &changed["coins"], &changed["history_days"]), (200, &Value::Null, &json!(2)));
    gateway.connect(&key).await.unwrap().subscribe(json!({"type": "bbo", "coin": "ETH"})).await;
    let listed = gateway.read("/keys").await;
    assert_eq!(listed, json!([changed]));
    assert_eq!(listed, file.run(&["list", "--json"]).unwrap().parse::<Value>().unwrap());

    for (method, path, body, status, cause) in [
        ("POST", "/keys", json!({"name": "zoë@x"}), 409, "already"),
        ("POST", "/keys", json!({"name": "<b>\n"}), 400, "letters, digits"),
        ("POST", "/keys", json!({"name": ".."}), 400, "cannot be"),
        ("POST", "/keys", json!({"coins": ["BTC"]}), 400, "`name`"),
        ("POST", "/keys", json!({"name": "b", "coin": "BTC"}), 400, "no setting named `coin`"),
        ("POST", "/keys", json!([]), 400, "object"),
        ("PATCH", path, json!({"coins": ["ETH"], "history_days": -1}), 400, "`history_days` is wrong"),
        ("PATCH", path, json!({"sha256": "0".repeat(64)}), 400, "no setting"),
        ("PATCH", "/keys/nobody", json!({}), 404, "has that name"),
        ("DELETE", &format!("/keys/{key}"), Value::Null, 404, "has that name"),
    ] {
        let answer = gateway.api(method, path, body).await;
        assert!(answer.0 == status && answer.1["error"].as_str().unwrap().contains(cause), "{answer:?}");
    }
    assert_eq!(gateway.read("/keys").await, listed);

    assert_eq!(gateway.api("DELETE", path, Value::Null).await.0, 204);
    assert_eq!(gateway.connect(&key).await.err(), Some(401));
    for text in [gateway.process.log(), listed.to_string()] {
        assert!(!text.contains(&key) && !text.contains(ADMIN_TOKEN) && !text.contains("sha256"));
    }
}

#[tokio::test]
async fn the_api_and_the_command_line_write_at_once() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let gateway = with_admin_api(&node, &file).await;
    let typing = std::thread::spawn(move || {
        (0..10).for_each(|n| drop(file.add(&[&format!("typed{n}"), ["--coins=BTC", "--read-only"][n % 2]])));
        file
    });
    let settings = |n: usize| json!({"name": format!("posted{n}"), "history_days": n.is_multiple_of(2).then_some(1)});
    join_all((0..10).map(|n| gateway.add_key(settings(n)))).await;
    let _file = typing.join().unwrap();
    assert_eq!(gateway.read("/keys").await.as_array().unwrap().len(), 20);
}

#[tokio::test]
async fn it_shows_who_is_behind_and_closes_one_connection() {
    let (mut node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let gateway = with_admin_api(&node, &file).await;
    let mut idle = gateway.connect(&gateway.add_key(json!({"name": "idle"})).await).await.unwrap();
    let mut slow = gateway.connect(&gateway.add_key(json!({"name": "slow"})).await).await.unwrap();
    Mirror::join(&mut slow, "BTC").await;

    let is_behind = async || {
        node.run(50);
        let row = gateway.read("/connections?key=slow").await[0].take();
        (row["lag_ms"].as_u64() > Some(0) && row["queued_bytes"].as_u64() > Some(0)).then_some(row)
    };
    let row = eventually("a backlog", is_behind).await;
    assert_eq!(row["subscription_count"], 1);
    let all = gateway.read("/connections").await;
    assert_eq!((&all[0]["key"], &all[0]["lag_ms"], &all[1]["id"]), (&json!("idle"), &json!(0), &row["id"]));

    assert_eq!(gateway.api("DELETE", &format!("/connections/{}", row["id"]), Value::Null).await.0, 204);
    assert_eq!(slow.close_code().await, 4011);
    assert_eq!(gateway.api("DELETE", "/connections/x", Value::Null).await.0, 404);
    idle.subscribe(json!({"type": "bbo", "coin": "BTC"})).await;
}

#[tokio::test]
async fn it_lists_a_connections_subscriptions_within_bounds() {
    let (node, file) = (Node::start(Layout::ByBlock).await, KeysFile::new());
    let gateway = with_admin_api(&node, &file).await;
    let mut client = gateway.connect(&gateway.add_key(json!({"name": "busy"})).await).await.unwrap();
    let comes_to_list = async |count: usize| {
        let listed = async || {
            let mut row = gateway.read("/connections").await[0].take();
            (row["subscription_count"] == count).then(|| row["subscriptions"].take())
        };
        eventually("the count", listed).await
    };
    let address = |n: usize| format!("0x{n:040x}");
    let orders = |n| json!({"type": "orderUpdates", "user": address(n)});

    client.subscribe(orders(0)).await;
    client.subscribe(json!({"type": "userFills", "addresses": Vec::from_iter((0..50).map(address))})).await;
    let shortened = json!({"type": "userFills", "truncated": true});
    assert_eq!(comes_to_list(2).await, json!([orders(0), shortened]));

    client.unsubscribe(orders(0)).await;
    for n in 1..=40 {
        client.subscribe(orders(n)).await;
    }
    let expected: Value = [shortened].into_iter().chain((1..32).map(orders)).collect();
    assert_eq!(comes_to_list(41).await, expected);
}
