//! `"early":true`, and `--block-times`.

use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use crate::harness::script::*;
use crate::harness::{Client, Gateway, Node, Service};

/// A block that the node has begun, and goes on writing an event at a time.
pub struct OpenBlock {
    pub height: u64,
    line: Value,
}

impl OpenBlock {
    pub fn begin(node: &mut Node) -> Self {
        let block = node.step_with_events();
        let line = serde_json::from_slice(&block.lines(Stream::Fills, Layout::ByBlock)).unwrap();
        Self { height: block.height, line }
    }

    pub fn write(&mut self, node: &Node, events: Events) {
        for (stream, event) in events {
            self.line["events"] = json!([event]);
            node.files.append(stream, node.time_ms, format!("{}\n", self.line).as_bytes()).unwrap();
        }
    }
}

async fn joined(gateway: &Gateway, subscription: Value) -> Client {
    let mut client = gateway.client().await;
    client.subscribe(subscription).await;
    client
}

fn early(kind: &str) -> Value {
    json!({"type": kind, "coin": COIN, "early": true})
}

#[tokio::test]
async fn each_book_channel_shows_a_change_before_its_block_ends() {
    let mut stage = Stage::new(Layout::Streaming, &[]).await;
    stage.client.subscribe(json!({"type": "l4Book", "coin": COIN})).await;
    stage.client.data("l4Book").await;
    let mut clients = Vec::new();
    for kind in ["l4Book", "l2BookDiff", "l2Book", "bbo"] {
        clients.push(joined(&stage.gateway, early(kind)).await);
        clients.last_mut().unwrap().data(kind).await;
    }

    let mut block = OpenBlock::begin(&mut stage.node);
    for (oid, px) in [(3, "9.1"), (4, "9.2")] {
        block.write(&stage.node, place(order(oid, "B", px, "1.0")));
        for client in &mut clients {
            let message = client.next().await.to_string();
            assert!(message.contains(&format!(r#""px":"{px}""#)), "{message}");
        }
    }
    assert_eq!(stage.rest().await, [] as [Value; 0], "a client of whole blocks waits");

    stage.node.step_with_events();
    let whole = stage.client.data("l4Book").await["Updates"].take();
    assert_eq!((&whole["block_height"], whole["book_diffs"].as_array().unwrap().len()), (&block.height.into(), 2));
}

#[tokio::test]
async fn one_who_joins_or_resumes_in_mid_block_gets_the_parts_so_far() {
    let mut stage = Stage::new(Layout::Streaming, &[]).await;
    stage.client.subscribe(json!({"type": "orderUpdates", "user": ALICE})).await;
    let mut block = OpenBlock::begin(&mut stage.node);
    block.write(&stage.node, [trade("9.0", "1.0", 1), place(order(3, "B", "9.1", "1.0"))].concat());
    stage.client.data("orderUpdates").await;

    let mut l4 = joined(&stage.gateway, early("l4Book")).await;
    let whole = l4.data("l4Book").await["Snapshot"]["block_height"].take();
    assert!(whole.as_u64().unwrap() < block.height);
    let mut resumed = joined(&stage.gateway, with(early("l2BookDiff"), json!({"fromHeight": whole}))).await;
    for client in [&mut l4, &mut resumed] {
        let updates = client.next().await["data"]["Updates"].take();
        assert!(updates["block_height"] == block.height && updates.to_string().contains("9.1"), "{updates}");
    }

    let mut fills = joined(&stage.gateway, json!({"type": "userFills", "user": ALICE})).await;
    assert_eq!(fills.data("userFills").await["fills"], json!([]));
    assert_eq!(fills.data("userFills").await["fills"][0]["tid"], 1);
}

#[tokio::test]
async fn a_fill_goes_at_once_and_its_trade_with_the_second_or_at_the_blocks_end() {
    let mut stage = Stage::new(Layout::Streaming, &[]).await;
    let mut of_user = joined(&stage.gateway, json!({"type": "userEvents", "user": ALICE})).await;
    let mut of_all = joined(&stage.gateway, early("allFills")).await;
    let mut trades = joined(&stage.gateway, json!({"type": "trades", "coin": COIN})).await;
    for waits in [json!({"fromHeight": null}), json!({"aggregateByTime": true})] {
        stage.client.subscribe(with(early("allFills"), waits)).await;
    }

    let mut block = OpenBlock::begin(&mut stage.node);
    let [first, second] = <[_; 2]>::try_from(trade("9.0", "1.0", 1)).unwrap();
    block.write(&stage.node, vec![first]);
    assert_eq!(of_user.data("user").await["fills"][0]["tid"], 1);
    assert_eq!(of_all.next().await["fills"][0][0], ALICE);

    block.write(&stage.node, vec![second, filled(ALICE, &fill("B", "9.0", "1.0", 2))]);
    let paired = trades.data("trades").await;
    assert_eq!((paired.as_array().unwrap().len(), &paired[0]["users"]), (1, &json!([ALICE, BOB])));
    assert_eq!(stage.rest().await, [] as [Value; 0]);

    stage.node.step_with_events();
    assert_eq!(trades.data("trades").await[0]["tid"], 2);
    assert_eq!(stage.client.next().await["fills"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn on_by_block_it_changes_nothing() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let mut client = joined(&stage.gateway, with(early("l4Book"), json!({"checksum": true}))).await;
    stage.client.subscribe(json!({"type": "l4Book", "coin": COIN, "checksum": true})).await;
    stage.play([place(order(3, "B", "9.1", "1.0")), cancel(order(1, "B", "9.0", "1.0"))].concat()).await;
    for _snapshot_and_updates in 0..2 {
        assert_eq!(client.try_text().await, stage.client.try_text().await);
    }
}

#[tokio::test]
async fn a_key_can_make_it_the_default_for_states() {
    let file = crate::harness::KeysFile::new();
    let key = file.add(&["quick", "--early"]);
    let mut stage = Stage::new(Layout::Streaming, &["--keys-file", &file.path]).await;
    stage.client = Client::connect(format!("ws://{}/ws?key={key}", stage.gateway.address)).await.unwrap();
    let bbo = json!({"type": "bbo", "coin": COIN});
    for subscription in
        [json!({"type": "l2Book", "coin": COIN, "early": false}), json!({"type": "l4Book", "coin": COIN}), bbo.clone()]
    {
        stage.client.subscribe(subscription).await;
        stage.client.next().await;
    }

    OpenBlock::begin(&mut stage.node).write(&stage.node, place(order(3, "B", "9.1", "1.0")));
    assert_eq!(stage.client.data("bbo").await["bbo"][0]["px"], "9.1");
    assert_eq!(stage.client.unsubscribe(bbo).await, [] as [Value; 0]);
}

async fn marked() -> (Stage, Service) {
    let node = Node::start(Layout::Streaming).await;
    node.files.mark(node.height(), node.time_ms).unwrap();
    let service = Service::on_node(&node, &["--key=test-key", "--block-times", "--snapshot-retry-ms=1"]).await;
    let mut stage = Stage { client: service.http.client().await, gateway: Gateway::at(service.http.address), node };
    stage.client.subscribe(json!({"type": "feedStatus"})).await;
    (stage, service)
}

/// Writes the next block with diffs, and marks it and the empty ones before it.
fn step_marked(node: &mut Node) -> OpenBlock {
    let first = node.height() + 1;
    let block = OpenBlock::begin(node);
    (first..=block.height).for_each(|height| node.files.mark(height, node.time_ms).unwrap());
    block
}

#[tokio::test]
async fn a_mark_ends_its_block_and_a_missing_one_shows_a_lost_block() {
    let (mut stage, _service) = marked().await;
    let after = step_marked(&mut stage.node).height;
    stage.gateway.reach(after).await;

    drop(stage.node.advance());
    step_marked(&mut stage.node);
    let gap = stage.client.next_where(|message| message["data"]["stream"] == "fills").await;
    assert_eq!(gap["data"], json!({"stream": "fills", "after": after, "before": after + 2}));
}

#[tokio::test]
async fn an_event_after_its_mark_costs_a_recovery_and_ends_the_trust_in_marks() {
    let (mut stage, service) = marked().await;
    let mut block = step_marked(&mut stage.node);
    stage.gateway.reach(block.height).await;

    block.write(&stage.node, vec![status("tickRejected", &order(3, "B", "9.1", "1.0"))]);
    assert_eq!(stage.client.news().await["data"]["stream"], "statuses");
    service.comes_to_log("an event came after its block's line").await;
    service.comes_to_measure("recoveries_total", 1.0).await;
    service.admin.comes_to_answer("/readyz", 200).await;

    step_marked(&mut stage.node);
    let whole = step_marked(&mut stage.node).height;
    let open = step_marked(&mut stage.node).height;
    stage.gateway.reach(whole).await;
    service.admin.comes_to_answer("/readyz", 200).await;
    assert!(service.metric("block_height").await.unwrap() < open as f64);
}

#[tokio::test]
async fn doctor_tells_whether_marks_are_safe() {
    for (is_late, verdict) in [(false, "--block-times is safe"), (true, "an event came after its block's line")] {
        let mut node = Node::start(Layout::Streaming).await;
        let folder = node.data_dir().to_str().unwrap().to_owned();
        let doctor = std::thread::spawn(move || {
            crate::harness::hypergate(&["doctor", "--node-dir", &folder, "--watch-secs=1"]).output().unwrap().stdout
        });
        while !doctor.is_finished() {
            let mut block = step_marked(&mut node);
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
            block.write(&node, Vec::from_iter(is_late.then(|| status("tickRejected", &order(3, "B", "9.1", "1.0")))));
        }
        let report = String::from_utf8(doctor.join().unwrap()).unwrap();
        assert!(report.contains(verdict), "{report}");
    }
}
