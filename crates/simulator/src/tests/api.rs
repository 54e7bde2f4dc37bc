use std::net::SocketAddr;

use futures_util::{SinkExt, StreamExt};
use serde_json::json;
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_util::sync::CancellationToken;
use tungstenite::Message;

use super::server::{ask, listen, post};
use super::*;
use crate::{DEMO_USER, SimulatedNode};

const CLOID: &str = "0x00000000000000000000000000000007";

/// Signed with the demo key by `sign_l1_action` of Hyperliquid's Python SDK.
fn demo_order(is_mainnet: bool) -> Value {
    let (r, s) = if is_mainnet {
        (
            "0x19d448d2eb74d5e2c731d723ef0c6d62826a6facfd1c44913284db6af6d694b9",
            "0x336c6d6e8770823950cfa2195bef002c588a38ff9f8c67d499cef1caf366add3",
        )
    } else {
        (
            "0x7f40fbd586db25cb42985a26e52a0cd8b1aa8565eecc7756293f7e613692f13e",
            "0x61ced0e0a272d5c61359070b139767c9e4997a854a3afc146463543ebb298ef3",
        )
    };
    let order =
        json!({"a": 0, "b": true, "p": "70000", "s": "0.001", "r": false, "t": {"limit": {"tif": "Gtc"}}, "c": CLOID});
    json!({
        "action": {"type": "order", "orders": [order], "grouping": "na"},
        "nonce": START_MS,
        "signature": {"r": r, "s": s, "v": 28},
        "vaultAddress": null,
        "expiresAfter": null,
    })
}

/// An API whose market keeps making blocks.
async fn start() -> (SocketAddr, CancellationToken) {
    let node = SimulatedNode::new(&small(1));
    let (listener, address) = listen().await;
    let shutdown = CancellationToken::new();
    tokio::spawn(node.serve_api(listener, shutdown.clone()));
    tokio::spawn(async move {
        for time_ms in START_MS.. {
            node.market().next_block(time_ms);
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    });
    (address, shutdown)
}

struct Client(WebSocketStream<TcpStream>);

impl Client {
    async fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        Self(tokio_tungstenite::client_async(format!("ws://{address}/ws"), stream).await.unwrap().0)
    }

    async fn next(&mut self) -> Value {
        let frame = tokio::time::timeout(Duration::from_secs(10), self.0.next()).await.unwrap();
        serde_json::from_str(frame.unwrap().unwrap().to_text().unwrap()).unwrap()
    }

    /// The data of the next message on that channel.
    async fn call(&mut self, request: impl ToString, channel: &str) -> Value {
        self.0.send(Message::text(request.to_string())).await.unwrap();
        loop {
            let mut message = self.next().await;
            if message["channel"] == channel {
                return message["data"].take();
            }
        }
    }
}

#[tokio::test]
async fn info_adds_prices_but_no_history_and_no_snapshots() {
    let (address, _) = start().await;
    for (dex, count) in [("", 2), ("xyz", 1)] {
        let answer = ask(address, json!({"type": "metaAndAssetCtxs", "dex": dex})).await.unwrap();
        assert_eq!(answer[0], ask(address, json!({"type": "meta", "dex": dex})).await.unwrap());
        assert_eq!(items(&answer[1]).len(), count);
    }
    let spot = ask(address, json!({"type": "spotMetaAndAssetCtxs"})).await.unwrap();
    for pair in items(&spot[0]["universe"]) {
        assert_eq!(spot[1][pair["index"].as_u64().unwrap() as usize]["coin"], pair["name"]);
    }
    let mids = ask(address, json!({"type": "allMids"})).await.unwrap();
    assert_eq!(Vec::from_iter(mids.as_object().unwrap().keys()), ["BTC", "ETH", "PURR/USDC", "@107"]);
    assert!((Decimal::from(79_000)..Decimal::from(81_000)).contains(&number(&mids["BTC"])));

    let dir = tempfile::tempdir().unwrap();
    let snapshot = json!({"type": "fileSnapshot", "request": {"type": "l4Snapshots"}, "outPath": dir.path().join("s")});
    for request in [snapshot, json!({"type": "userFills", "user": DEMO_USER}), json!({"type": "allMids", "dex": "no"})]
    {
        assert_eq!(ask(address, request).await, Err(422));
    }
}

#[tokio::test]
async fn the_demo_key_trades_as_the_demo_user_on_either_network() {
    for is_mainnet in [true, false] {
        let (address, _) = start().await;
        let answer = post(address, "/exchange", demo_order(is_mainnet)).await.unwrap();
        let open = ask(address, json!({"type": "openOrders", "user": DEMO_USER})).await.unwrap();
        let oid = &items(&open).iter().find(|order| order["cloid"] == CLOID).unwrap()["oid"];
        let data = json!({"statuses": [{"resting": {"oid": oid, "cloid": CLOID}}]});
        assert_eq!(answer, json!({"status": "ok", "response": {"type": "order", "data": data}}));
    }
}

#[tokio::test]
async fn the_exchange_refuses_what_it_cannot_run() {
    let (address, _) = start().await;
    for (key, value) in [
        ("action", json!({"type": "noop"})),
        ("action", json!({"type": "order", "orders": []})),
        ("signature", json!({"r": "0x0", "s": "0x0", "v": 27})),
        ("vaultAddress", json!(DEMO_USER)),
    ] {
        let mut request = demo_order(true);
        request[key] = value;
        let answer = post(address, "/exchange", request).await.unwrap();
        assert!(answer["status"] == "err" && answer["response"].is_string(), "{answer}");
    }
    assert_eq!(post(address, "/exchange", json!({"action": {}})).await, Err(422));
}

#[tokio::test]
async fn every_feed_starts_at_once_and_goes_on() {
    let (address, _) = start().await;
    let mut feeds = vec![
        (json!({"type": "activeAssetCtx", "coin": "BTC"}), "activeAssetCtx"),
        (json!({"type": "activeAssetCtx", "coin": "@107"}), "activeSpotAssetCtx"),
        (json!({"type": "assetCtxs", "dex": "xyz"}), "assetCtxs"),
    ];
    let general = ["allDexsAssetCtxs", "spotAssetCtxs", "fastAssetCtxs", "outcomeMetaUpdates"];
    feeds.extend(general.map(|kind| (json!({"type": kind}), kind)));
    feeds.extend(["notification", "webData2", "webData3"].map(|kind| (json!({"type": kind, "user": DEMO_USER}), kind)));
    let checks = feeds.into_iter().map(|(subscription, channel)| async move {
        let mut client = Client::connect(address).await;
        let request = json!({"method": "subscribe", "subscription": subscription});
        assert_eq!(client.call(&request, "subscriptionResponse").await, request);
        for _ in 0..2 {
            assert_eq!(client.next().await["channel"], channel);
        }
    });
    futures_util::future::join_all(checks).await;
}

#[tokio::test]
async fn the_socket_acknowledges_refuses_and_closes_on_shutdown() {
    let (address, shutdown) = start().await;
    let mut client = Client::connect(address).await;
    let request = |method: &str, subscription: &Value| json!({"method": method, "subscription": subscription});
    let (short, full) = (json!({"type": "assetCtxs"}), json!({"type": "assetCtxs", "dex": ""}));
    for method in ["subscribe", "unsubscribe"] {
        assert_eq!(client.call(request(method, &short), "subscriptionResponse").await, request(method, &full));
        assert_eq!(client.call(request(method, &full), "error").await, format!("Already {method}d: {full}"));
    }
    for bad in [json!({"type": "l2Book", "coin": "BTC"}), json!({"type": "activeAssetCtx", "coin": "NONE"}), json!(1)] {
        assert_eq!(client.call(request("subscribe", &bad), "error").await, format!("Invalid subscription {bad}"));
    }
    assert!(client.call("{}", "error").await.as_str().unwrap().ends_with("request: {}"));
    assert!(!client.call("{oops}", "error").await.as_str().unwrap().contains("oops"));
    client.call(json!({"method": "ping", "id": 1}), "pong").await;
    shutdown.cancel();
    assert!(!matches!(client.0.next().await, Some(Ok(_))));
}

#[tokio::test]
async fn the_socket_takes_posts() {
    let (address, _) = start().await;
    let mut client = Client::connect(address).await;
    let mut post = async |kind: &str, payload: Value| {
        let request = json!({"method": "post", "id": 9, "request": {"type": kind, "payload": payload}});
        let mut reply = client.call(request, "post").await;
        assert_eq!(reply["id"], 9);
        reply["response"].take()
    };
    let info = post("info", json!({"type": "allMids"})).await;
    assert!(info["type"] == "info" && info["payload"]["type"] == "allMids" && info["payload"]["data"].is_object());
    assert_eq!(post("info", json!({"type": "candleSnapshot"})).await["type"], "error");
    let action = post("action", demo_order(false)).await;
    assert!(action["type"] == "action" && action["payload"]["status"] == "ok");
    assert_eq!(post("action", demo_order(false)).await["payload"]["status"], "err");
    assert_eq!(post("action", json!(null)).await["type"], "error");
}
