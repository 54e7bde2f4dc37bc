//! `hypergate doctor`, as a user runs it.

use std::fs;
use std::time::SystemTime;

use futures_util::future::join_all;
use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use super::stage::{Answer, FaultyNode, in_both_layouts, sleep_ms};
use crate::harness::script::TIME;
use crate::harness::{Node, hypergate};

struct Outcome {
    has_passed: bool,
    /// With single spaces.
    text: String,
}

impl Outcome {
    #[track_caller]
    fn assert(&self, has_passed: bool, phrases: &[&str]) {
        for phrase in phrases {
            assert!(self.text.contains(phrase), "no {phrase:?} in: {}", self.text);
        }
        assert_eq!(self.has_passed, has_passed, "{}", self.text);
    }
}

async fn doctor(flags: Vec<String>, more: &[&str]) -> Outcome {
    let mut command = hypergate(&["doctor"]);
    command.args(flags).args(more);
    if !more.iter().any(|flag| flag.starts_with("--watch-secs")) {
        command.arg("--watch-secs=1");
    }
    let output = tokio::task::spawn_blocking(move || command.output()).await.unwrap().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    Outcome { has_passed: output.status.success(), text: text.split_whitespace().collect::<Vec<_>>().join(" ") }
}

/// While `step` is called again and again.
async fn doctor_on(node: &mut FaultyNode, more: &[&str], mut step: impl AsyncFnMut(&mut FaultyNode)) -> Outcome {
    let examination = doctor(node.flags(), more);
    let running = async {
        loop {
            step(node).await;
            sleep_ms(30).await;
        }
    };
    tokio::select! {
        outcome = examination => outcome,
        never = running => never,
    }
}

async fn steady(node: &mut FaultyNode) {
    node.run(1);
}

const AUDIT: &[&str] = &["--audit", "--audit-secs=1"];

#[tokio::test]
async fn it_says_whether_it_can_read_the_oracle_stream() {
    let mut node = Node::start(Layout::ByBlock).await;
    let flags = vec![format!("--node-dir={}", node.data_dir().display())];
    doctor(flags.clone(), &[]).await.assert(false, &["ok prices", "set the prices of 1 coins"]);

    let block = node.advance();
    let mut line: Value = serde_json::from_slice(&block.lines(Stream::OracleUpdates, Layout::ByBlock)).unwrap();
    line["events"] = json!([{"novelty": 1}]);
    node.files.append(Stream::OracleUpdates, block.time_ms, format!("{line}\n").as_bytes()).unwrap();
    doctor(flags.clone(), &[]).await.assert(false, &["warn prices 1 of", "cannot be read"]);

    fs::remove_dir_all(node.data_dir().join("hip3_oracle_updates_by_block")).unwrap();
    doctor(flags, &[]).await.assert(false, &["perpPrices needs --write-hip3-oracle-updates"]);
}

#[tokio::test]
async fn it_says_whether_it_can_read_the_mempool() {
    let mut node = FaultyNode::start(Layout::ByBlock).await;
    doctor_on(&mut node, &[], steady)
        .await
        .assert(true, &["ok mempool the node does not write", "split_client_blocks"]);
    let good = json!([TIME, {"tx_hash": "0x01", "signed_actions": [{"action": {"orders": [{"a": 0}]}}]}]);
    for (text, finding) in [
        (String::new(), "got no line"),
        (format!("{good}\n"), "actions name a coin"),
        ("{}\n".into(), "cannot be read"),
    ] {
        let step = async |node: &mut FaultyNode| {
            node.files.write_mempool(node.time_ms, text.as_bytes()).unwrap();
            node.run(1);
        };
        doctor_on(&mut node, &[], step).await.assert(true, &[finding]);
    }
}

#[tokio::test]
async fn a_sound_node_passes_its_audit() {
    in_both_layouts(async |mut node| {
        let outcome = doctor_on(&mut node, AUDIT, steady).await;
        let layout = if node.layout == Layout::ByBlock { "ok layout by_block" } else { "warn layout streaming" };
        outcome.assert(true, &[layout, "ok blocks", "warn lag", "ok info", "ok snapshot", "all match the node's"]);
        assert_eq!(node.info.asked().len(), 2);
    })
    .await;
}

#[tokio::test]
async fn the_audit_names_orders_that_the_files_get_wrong() {
    let mut node = FaultyNode::start(Layout::ByBlock).await;
    let with_other_terms = async |node: &mut FaultyNode| {
        let block = &node.advance().block;
        node.write_except(block, Some(Stream::OrderStatuses));
        let lines = String::from_utf8(node.lines(block, Stream::OrderStatuses)).unwrap();
        node.append(Stream::OrderStatuses, lines.replace(r#""Limit""#, r#""Odd""#).as_bytes());
    };
    let outcome = doctor_on(&mut node, AUDIT, with_other_terms).await;
    outcome.assert(false, &["FAIL audit", "orders that differ", r#""orderType":"Odd""#, r#""orderType":"Limit""#]);
}

#[tokio::test]
async fn the_audit_names_a_hole_in_the_files() {
    let mut node = FaultyNode::start(Layout::ByBlock).await;
    let losing_blocks = async |node: &mut FaultyNode| {
        node.advance();
        node.run(1);
    };
    doctor_on(&mut node, AUDIT, losing_blocks).await.assert(false, &["FAIL audit blocks", "are missing from"]);
}

#[tokio::test]
async fn it_reads_the_gateways_config_file() {
    let mut node = FaultyNode::start(Layout::ByBlock).await;
    let config = node.path("hypergate.toml");
    fs::write(&config, format!("key = [\"k\"]\nnode-dir = \"data\"\nnode-info = \"{}\"\n", node.info.url)).unwrap();
    node.time_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64 + 60_000;
    let outcome = node.run_during(doctor(vec![format!("--config={}", config.display())], &["--watch-secs=2"])).await;
    outcome.assert(true, &["ok folder", "ok lag", "ok snapshot"]);
}

#[tokio::test]
async fn a_wrong_folder_gets_the_right_remedy() {
    let node = FaultyNode::start(Layout::ByBlock).await;
    for folder in ["empty", "bare/node_raw_book_diffs/hourly"] {
        fs::create_dir_all(node.path(folder)).unwrap();
    }
    let right = format!("fix: set --node-dir to {}", node.path("data").display());
    let cases = [
        ("", right.as_str()),
        ("data/node_fills_by_block", &right),
        ("absent", "FAIL folder cannot read"),
        ("empty", "start the node with --write-raw-book-diffs --write-order-statuses --batch-by-block"),
        ("bare", "fix: restart the node with --batch-by-block"),
    ];
    for (folder, remedy) in cases {
        let flag = format!("--node-dir={}", node.path(folder).display());
        doctor(vec![flag], &[]).await.assert(false, &[remedy, "FAIL info no info server is set"]);
    }
}

#[tokio::test]
async fn missing_streams_and_a_stopped_node_are_named() {
    let node = FaultyNode::start(Layout::ByBlock).await;
    fs::remove_dir_all(node.path("data/node_fills_by_block")).unwrap();
    let fills = "warn stream node_fills is not written fix: run the node with --write-fills";
    doctor(node.flags(), &[]).await.assert(false, &[fills, "FAIL blocks none came in 1 s", "1 check failed"]);

    fs::remove_dir_all(node.path("data/node_order_statuses_by_block")).unwrap();
    let statuses = "FAIL stream node_order_statuses is not written fix: run the node with --write-order-statuses";
    doctor(node.flags(), AUDIT).await.assert(false, &[statuses, "FAIL audit it needs"]);
}

#[tokio::test]
async fn buffering_is_seen() {
    let (mut node, mut buffer) = (FaultyNode::start(Layout::ByBlock).await, Vec::new());
    let buffering = async |node: &mut FaultyNode| {
        let block = &node.advance().block;
        node.write_except(block, Some(Stream::OrderStatuses));
        buffer.extend(node.lines(block, Stream::OrderStatuses));
        node.append(Stream::OrderStatuses, buffer.drain(..buffer.len() / 4_096 * 4_096).as_slice());
        sleep_ms(50).await;
    };
    let outcome = doctor_on(&mut node, &["--watch-secs=3"], buffering).await;
    outcome.assert(true, &["warn buffering node_order_statuses", "--disable-output-file-buffering"]);
}

#[tokio::test]
async fn snapshots_that_do_not_arrive_are_explained() {
    let cases =
        [(Answer::Unwritten, "the node wrote no snapshot at"), (Answer::Refused, "refused a snapshot with 500")];
    join_all(cases.map(async |(answer, cause)| {
        let mut node = FaultyNode::start(Layout::ByBlock).await;
        node.info.script([answer]);
        doctor_on(&mut node, &[], steady).await.assert(false, &["FAIL snapshot", cause, "--node-snapshot-path"]);
    }))
    .await;
}

#[tokio::test]
async fn an_info_server_that_is_down_is_explained() {
    // Bound, so that the port stays ours, and not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let outcome = doctor(vec![format!("--node-info=http://{}", socket.local_addr().unwrap())], &[]).await;
    outcome.assert(false, &["FAIL folder none is set", "FAIL info cannot connect", "--serve-info"]);
}
