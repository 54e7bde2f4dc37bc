use std::fs;
use std::net::SocketAddr;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use super::*;
use crate::{DEMO_USER, FaultPlan, Options, SimulatedNode, run};

pub async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

async fn start(config: &MarketConfig) -> (SimulatedNode, SocketAddr) {
    let node = SimulatedNode::new(config);
    let (listener, address) = listen().await;
    tokio::spawn(node.serve_info(listener, CancellationToken::new()));
    (node, address)
}

/// The answer, or the HTTP status that refused it.
pub async fn ask(address: SocketAddr, request: Value) -> Result<Value, u16> {
    post(address, "/info", request).await
}

pub async fn post(address: SocketAddr, path: &str, request: Value) -> Result<Value, u16> {
    let body = request.to_string();
    let head = format!("POST {path} HTTP/1.1\r\nhost: node\r\nconnection: close\r\ncontent-type: application/json");
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    match response[9..12].parse().unwrap() {
        200 => Ok(serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()),
        status => Err(status),
    }
}

fn column<'a>(rows: &'a Value, key: &str) -> Vec<&'a Value> {
    items(rows).iter().map(|row| &row[key]).collect()
}

#[tokio::test]
async fn file_snapshot_honours_its_options() {
    let (node, address) = start(&small(1)).await;
    blocks(&mut node.market(), 20);
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("books.json");
    let request = |path: &std::path::Path, height: bool, triggers: bool| {
        let request = json!({"type": "l4Snapshots", "includeUsers": true, "includeTriggerOrders": triggers});
        json!({"type": "fileSnapshot", "request": request, "outPath": path, "includeHeightInOutput": height})
    };
    for (height, triggers) in [(true, false), (true, true), (false, false)] {
        ask(address, request(&path, height, triggers)).await.unwrap();
        let written: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        let expected = snapshot(&node.market(), triggers);
        assert_eq!(expected[0], node.market().height());
        assert_eq!(&written, if height { &expected } else { &expected[1] });
    }
    assert_eq!(ask(address, request(&dir.path().join("missing/books.json"), true, false)).await, Err(500));
    assert_eq!(node.snapshots_written(), 3);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[tokio::test]
async fn a_delay_holds_back_every_snapshot_but_the_first() {
    let (node, address) = start(&small(1)).await;
    node.delay_snapshots(Duration::from_secs(3_600));
    let dir = tempfile::tempdir().unwrap();
    let request = json!({"type": "fileSnapshot", "request": {"type": "l4Snapshots"}, "outPath": dir.path().join("s")});
    ask(address, request.clone()).await.unwrap();
    let second = tokio::spawn(ask(address, request));
    for _ in 0..50 {
        ask(address, json!({"type": "exchangeStatus"})).await.unwrap();
    }
    assert!(!second.is_finished());
    assert_eq!(node.snapshots_written(), 1);
}

#[tokio::test]
async fn the_metas_list_every_coin() {
    let (_node, address) = start(&small(1)).await;
    let first = ask(address, json!({"type": "meta"})).await.unwrap();
    let dex = ask(address, json!({"type": "meta", "dex": "xyz"})).await.unwrap();
    assert_eq!(column(&first["universe"], "name"), ["BTC", "ETH"]);
    assert_eq!(column(&dex["universe"], "name"), ["xyz:XYZ100"]);
    assert_eq!(ask(address, json!({"type": "allPerpMetas"})).await.unwrap(), json!([first, dex]));
    assert_eq!(ask(address, json!({"type": "perpDexs"})).await.unwrap()[1]["name"], "xyz");

    let spot = ask(address, json!({"type": "spotMeta"})).await.unwrap();
    assert_eq!(column(&spot["universe"], "name"), ["PURR/USDC", "@107"]);
    assert_eq!(column(&spot["universe"], "index"), [0, 107]);
    assert_eq!(column(&spot["tokens"], "name"), ["USDC", "PURR", "HYPE"]);
}

#[tokio::test]
async fn an_account_follows_its_fills_and_orders() {
    let (node, address) = start(&small(5)).await;
    let blocks = blocks(&mut node.market(), 300);
    let fills: Vec<Value> = blocks.iter().flat_map(|block| events(block, Stream::Fills)).collect();
    let bought = |coin: &str| -> Decimal {
        let own = fills.iter().filter(|fill| fill[0] == DEMO_USER && fill[1]["coin"] == coin);
        own.map(|fill| if fill[1]["side"] == "B" { number(&fill[1]["sz"]) } else { -number(&fill[1]["sz"]) }).sum()
    };
    let about = |kind: &str| ask(address, json!({"type": kind, "user": DEMO_USER, "coin": "BTC"}));

    let state = about("clearinghouseState").await.unwrap();
    let position = &state["assetPositions"][0]["position"];
    assert_eq!(number(&position["szi"]), bought("BTC"));
    assert!((Decimal::from(79_000)..Decimal::from(81_000)).contains(&number(&position["entryPx"])));
    assert_eq!(about("activeAssetData").await.unwrap()["availableToTrade"][0], state["withdrawable"]);

    let first_purr = fills.iter().find(|fill| fill[0] == DEMO_USER && fill[1]["coin"] == "PURR/USDC").unwrap();
    let purr = &about("spotClearinghouseState").await.unwrap()["balances"][1];
    assert_eq!(number(&purr["total"]), number(&first_purr[1]["startPosition"]) + bought("PURR/USDC"));

    let detailed = about("frontendOpenOrders").await.unwrap();
    assert_eq!(column(&about("openOrders").await.unwrap(), "oid"), column(&detailed, "oid"));
    let mut resting = ["BTC", "ETH", "PURR/USDC", "@107"].map(|coin| node.market().resting(coin).concat()).concat();
    resting.retain(|entry| entry[0] == DEMO_USER);
    assert!(!resting.is_empty() && resting.iter().all(|entry| items(&detailed).contains(&entry[1])));
    assert_eq!(items(&detailed).iter().filter(|order| order["isTrigger"] == false).count(), resting.len());

    assert_eq!(about("exchangeStatus").await.unwrap()["time"], blocks[299].time_ms);
    assert_eq!(items(&about("extraAgents").await.unwrap()).len(), 2);
    let stranger = json!({"type": "clearinghouseState", "user": format!("0x{}", "aB".repeat(20))});
    assert_eq!(ask(address, stranger).await.unwrap()["marginSummary"]["accountValue"], "0.0");
}

#[tokio::test]
async fn anything_else_is_unprocessable() {
    let (_node, address) = start(&small(1)).await;
    for request in [
        json!({"type": "l2Book", "coin": "BTC"}),
        json!({"type": "meta", "dex": "none"}),
        json!({"type": "openOrders", "user": "0x12"}),
        json!({"type": "activeAssetData", "user": DEMO_USER, "coin": "NONE"}),
        json!({"type": "metaAndAssetCtxs"}),
        json!({"type": "allMids"}),
        json!(7),
    ] {
        assert_eq!(ask(address, request).await, Err(422));
    }
}

fn options(data_dir: &std::path::Path) -> Options {
    let block_interval = Duration::from_millis(1);
    Options {
        market: small(1),
        layout: Layout::ByBlock,
        data_dir: data_dir.into(),
        block_interval,
        max_disk_bytes: None,
        faults: FaultPlan::default(),
    }
}

#[tokio::test]
async fn the_runner_writes_rising_blocks_until_shutdown() {
    let dir = tempfile::tempdir().unwrap();
    let (listener, address) = listen().await;
    let (api_listener, api_address) = listen().await;
    let shutdown = CancellationToken::new();
    let running = tokio::spawn(run(options(dir.path()), listener, Some(api_listener), shutdown.clone()));
    let mut times_seen = std::collections::HashSet::new();
    while times_seen.len() < 10 {
        times_seen.insert(ask(address, json!({"type": "exchangeStatus"})).await.unwrap()["time"].as_u64());
    }
    assert!(ask(api_address, json!({"type": "allMids"})).await.is_ok());
    shutdown.cancel();
    running.await.unwrap().unwrap();

    let children = |dir| fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let hours = children(dir.path().join("node_fills_by_block/hourly")).flat_map(children);
    let mut lines: Vec<Value> = hours.flat_map(|hour| parse_lines(&fs::read(hour).unwrap())).collect();
    lines.sort_by_key(|line| line["block_number"].as_u64());
    assert!(lines.len() >= 9);
    assert!((small(1).first_height..).zip(&lines).all(|(height, line)| line["block_number"] == height));
    assert!(lines.is_sorted_by(|a, b| a["block_time"].as_str() < b["block_time"].as_str()));
}

#[tokio::test]
async fn the_runner_refuses_a_zero_interval() {
    let dir = tempfile::tempdir().unwrap();
    let options = Options { block_interval: Duration::ZERO, ..options(dir.path()) };
    let error = run(options, listen().await.0, None, CancellationToken::new()).await.unwrap_err();
    assert!(error.to_string().contains("block interval"));
}
