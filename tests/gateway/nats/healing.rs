//! One of everything, so that nothing can take over.

use std::time::Duration;

use hypergate_simulator::Layout;
use rustix::process::Signal;
use serde_json::json;

use super::servers::free_address;
use super::{Nats, Service, Watcher, pair};
use crate::harness::{Node, eventually, hypergate};

async fn jetstream(nats: &Nats) -> async_nats::jetstream::Context {
    async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap())
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn nats_may_start_late_restart_and_lose_its_disk() {
    let (address, mut node) = (free_address(), Node::start(Layout::ByBlock).await);
    let url = format!("nats://{address}");
    let _publisher = Service::publisher(&url, &node, &node.data_dir(), &[]).await;
    let gateway = Service::gateway(&url, &["--max-silence-secs", "3"]).await;
    gateway.comes_to_say(&format!("cannot connect to NATS at {address}")).await;
    assert_eq!(gateway.metric("nats_connected").await, Some(0.0));
    let mut nats = Nats::at(address, "").await;
    let mut watcher = Watcher::join(&gateway).await;
    watcher.expect(&node.settle("BTC"), 1).await;
    assert_eq!(gateway.metric("nats_connected").await, Some(1.0));

    nats.process.kill();
    gateway.comes_to_say("s: the connection to NATS is lost").await;
    node.run(20);
    nats.process.restart();
    watcher.expect(&node.settle("BTC"), 1).await;

    drop(nats);
    node.run(20);
    let _nats = Nats::at(address, "").await;
    watcher.expect(&node.settle("BTC"), 1).await;
    let newcomer = Service::gateway(&url, &[]).await;
    Watcher::join(&newcomer).await.expect(&node.settle("BTC"), 1).await;
    assert_eq!(node.simulated.snapshots_written(), 1);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_restarted_publisher_leaves_no_gap_and_spares_the_node() {
    for layout in Layout::ALL {
        let (nats, mut node) = (Nats::start().await, Node::start(layout).await);
        let (mut publisher, gateway) = pair(&nats, &node, &[]).await;
        let mut watcher = Watcher::join(&gateway).await;
        watcher.expect(&node.settle("BTC"), 1).await;
        publisher.process.kill();
        node.run(50);
        publisher.restart().await;
        watcher.expect(&node.settle("BTC"), 1).await;
        assert_eq!(node.simulated.snapshots_written(), 1);
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn blocks_that_no_publisher_has_lead_to_a_new_snapshot() {
    let (nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (publisher, gateway) = pair(&nats, &node, &[]).await;
    let mut watcher = Watcher::join(&gateway).await;
    let before = node.settle("BTC");
    watcher.expect(&before, 1).await;
    (0..5).for_each(|_| drop(node.advance()));
    watcher.expect(&node.settle("BTC"), 2).await;
    watcher.expect(&node.settle("BTC"), 2).await;
    assert_eq!(publisher.metric("publisher_gaps_total").await, Some(1.0));

    // Not even a gateway that never saw the gap replays across it.
    let newcomer = Service::gateway(&nats.url(), &[]).await.ready().await;
    let mut client = newcomer.http.client().await;
    client.subscribe(json!({"type": "l4Book", "coin": "BTC", "fromHeight": before.0})).await;
    assert!(client.data("l4Book").await.get("Snapshot").is_some());
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_gateway_that_falls_out_of_the_retention_loads_a_snapshot() {
    let (mut nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let flags = ["--nats-retention-secs", "3", "--nats-snapshot-secs", "1"];
    let (_publisher, gateway) = pair(&nats, &node, &flags).await;
    let mut watcher = Watcher::join(&gateway).await;
    watcher.expect(&node.settle("BTC"), 1).await;

    // Without the restart, the blocks would wait in its socket.
    gateway.process.signal(Signal::STOP);
    nats.process.restart();
    let jetstream = eventually("NATS", async || async_nats::connect(nats.url()).await.ok()).await;
    let mut stream = async_nats::jetstream::new(jetstream).get_stream("hypergate").await.unwrap();
    let seen = stream.cached_info().state.last_sequence;
    let expired = async || {
        node.step();
        tokio::time::sleep(Duration::from_millis(60)).await;
        (stream.info().await.unwrap().state.first_sequence > seen + 10).then_some(())
    };
    eventually("the blocks to expire", expired).await;
    gateway.process.signal(Signal::CONT);
    watcher.expect(&node.settle("BTC"), 2).await;
    assert_eq!(node.simulated.snapshots_written(), 1);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn after_an_outage_beyond_the_retention_the_backlog_is_skipped() {
    let (mut nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (publisher, gateway) = pair(&nats, &node, &["--nats-retention-secs", "2", "--nats-snapshot-secs", "1"]).await;
    let mut watcher = Watcher::join(&gateway).await;
    watcher.expect(&node.settle("BTC"), 1).await;
    nats.process.kill();
    node.run(100);
    eventually("the publisher to give up", async || publisher.process.log().contains("skipping").then_some(())).await;
    nats.process.restart();
    publisher.http.reach(node.height()).await;
    watcher.expect(&node.settle("BTC"), 2).await;
    assert!(publisher.metric("publisher_blocks_total").await.unwrap() < 100.0);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_deleted_stream_comes_back_while_the_node_is_quiet() {
    let (nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (_publisher, gateway) = pair(&nats, &node, &[]).await;
    let mut watcher = Watcher::join(&gateway).await;
    node.run(20);
    watcher.expect(&node.settle("BTC"), 1).await;
    let jetstream = jetstream(&nats).await;
    jetstream.delete_object_store("hypergate-snapshots").await.unwrap();
    jetstream.delete_stream("hypergate").await.unwrap();
    let _newcomer = Service::gateway(&nats.url(), &[]).await.ready().await;
    watcher.expect(&node.settle("BTC"), 1).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_publisher_that_takes_over_stores_the_snapshot_that_the_last_one_owed() {
    let (nats, mut node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (mut publisher, gateway) = pair(&nats, &node, &["--nats-snapshot-secs", "150"]).await;
    let mut watcher = Watcher::join(&gateway).await;
    watcher.expect(&node.settle("BTC"), 1).await;
    publisher.process.kill();

    // This one's node answers no request for a snapshot.
    let mut helpless = hypergate(&["publish", "--nats", &nats.url(), "--node-dir"]);
    helpless.arg(node.data_dir()).arg(format!("--node-info={}/nothing", node.info_url));
    let helpless = Service::start(helpless).await;
    (0..5).for_each(|_| drop(node.advance()));
    node.run(5);
    gateway.comes_to_say("waiting for a publisher's snapshot").await;
    drop(helpless);

    publisher.restart().await;
    let recovered = async || {
        node.step();
        (gateway.http.get("/readyz").await.0 == 200).then_some(())
    };
    eventually("the gateway's recovery", recovered).await;
    watcher.expect(&node.settle("BTC"), 2).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_newer_format_is_refused_by_name() {
    let (nats, node) = (Nats::start().await, Node::start(Layout::ByBlock).await);
    let (publisher, _gateway) = pair(&nats, &node, &[]).await;
    jetstream(&nats).await.publish("hypergate.log", "{\"version\":2}\n".into()).await.unwrap().await.unwrap();
    for service in [publisher, Service::gateway(&nats.url(), &[]).await] {
        service.comes_to_say("NATS holds format version 2, and this hypergate reads only version 1").await;
    }
}
