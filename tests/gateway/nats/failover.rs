//! Two nodes, two publishers, two gateways and three servers, which die in turn.

use std::path::PathBuf;
use std::time::Duration;

use hypergate_simulator::{Layout, NodeFiles, Stream};
use rustix::process::Signal;

use super::{Nats, Service, Watcher};
use crate::harness::{Node, Queue, eventually};

const DEAD: bool = false;
const ALIVE: bool = true;

/// Two nodes of one chain, with different layouts.
pub struct Twins {
    pub node: Node,
    files: [NodeFiles; 2],
    dirs: [PathBuf; 2],
    /// What each has yet to write, once it is alive again.
    backlogs: [Vec<hypergate_simulator::Block>; 2],
}

impl Twins {
    pub async fn start() -> Self {
        let node = Node::start(Layout::ByBlock).await;
        let dirs = Layout::ALL.map(|layout| node.folder.path().join(layout.name()));
        let files = [0, 1].map(|twin| NodeFiles::create(&dirs[twin], Layout::ALL[twin]).unwrap());
        let mut twins = Self { node, files, dirs, backlogs: Default::default() };
        twins.run([ALIVE; 2]).await;
        twins
    }

    pub async fn publisher(&self, twin: usize, url: &str, flags: &[&str]) -> Service {
        Service::publisher(url, &self.node, &self.dirs[twin], flags).await.ready().await
    }

    /// Writes some blocks, which either node may have first. Gives a height with a BTC diff, and the book there.
    pub async fn run(&mut self, alive: [bool; 2]) -> (u64, Queue) {
        let mut settled = None;
        for count in 0.. {
            let block = self.node.step();
            let has_btc = Node::events(&block, Stream::BookDiffs).iter().any(|diff| diff["coin"] == "BTC");
            self.backlogs.iter_mut().for_each(|backlog| backlog.push(block.clone()));
            for twin in [count % 2, 1 - count % 2].into_iter().filter(|&twin| alive[twin]) {
                self.backlogs[twin].drain(..).for_each(|block| self.files[twin].write_block(&block).unwrap());
            }
            // In `streaming`, only the next block shows that one is whole.
            match settled {
                Some(settled) if has_btc => return settled,
                None if has_btc && count >= 20 => settled = Some((self.node.height(), self.node.queue("BTC"))),
                _ => {}
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        unreachable!()
    }

    /// The first node will never write what it has missed.
    fn lose_backlog(&mut self) {
        self.backlogs[0].clear();
    }
}

async fn all_follow(watchers: &mut [Watcher], settled: (u64, Queue)) {
    for watcher in watchers {
        watcher.expect(&settled, 1).await;
    }
}

async fn stream_leader(url: &str) -> usize {
    let jetstream = async_nats::jetstream::new(async_nats::connect(url).await.unwrap());
    let leader =
        async || jetstream.get_stream("hypergate").await.ok()?.cached_info().cluster.clone()?.leader?.parse().ok();
    eventually("the stream's leader", leader).await
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn clients_notice_no_death_of_a_node_a_publisher_or_a_server() {
    let (mut servers, mut twins) = (Nats::cluster().await, Twins::start().await);
    let url = servers.iter().map(Nats::url).collect::<Vec<_>>().join(",");
    let flags = ["--nats-replicas", "3"];
    let mut publishers = [twins.publisher(0, &url, &flags).await, twins.publisher(1, &url, &flags).await];
    let mut gateways = [Service::gateway(&url, &[]).await, Service::gateway(&url, &[]).await];
    let mut watchers = [Watcher::join(&gateways[0]).await, Watcher::join(&gateways[1]).await];
    all_follow(&mut watchers, twins.run([ALIVE; 2]).await).await;

    for alive in [[DEAD, ALIVE], [ALIVE; 2], [ALIVE, DEAD], [ALIVE; 2]] {
        all_follow(&mut watchers, twins.run(alive).await).await;
    }

    for publisher in &mut publishers {
        publisher.process.signal(Signal::STOP);
        all_follow(&mut watchers, twins.run([ALIVE; 2]).await).await;
        publisher.process.signal(Signal::CONT);
        twins.run([ALIVE; 2]).await;
        publisher.process.kill();
        all_follow(&mut watchers, twins.run([ALIVE; 2]).await).await;
        publisher.restart().await;
    }
    all_follow(&mut watchers, twins.run([ALIVE; 2]).await).await;

    gateways[0].process.kill();
    let settled = twins.run([ALIVE; 2]).await;
    watchers[0].client = gateways[1].http.client().await;
    watchers[0].resume().await;
    all_follow(&mut watchers, settled).await;
    gateways[0].restart().await;
    gateways[0].http.reach(watchers[0].mirror.height).await;
    watchers[1] = Watcher::join(&gateways[0]).await;

    let leader = stream_leader(&url[..url.find(',').unwrap()]).await;
    tokio::join!(twins.run([ALIVE; 2]), async {
        tokio::time::sleep(Duration::from_millis(50)).await;
        servers[leader].process.kill();
    });
    all_follow(&mut watchers, twins.run([ALIVE; 2]).await).await;
    let newcomer = Service::gateway(&url, &[]).await;
    Watcher::join(&newcomer).await.expect(&twins.run([ALIVE; 2]).await, 1).await;
    servers[leader].process.restart();
    all_follow(&mut watchers, twins.run([ALIVE; 2]).await).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn blocks_that_one_node_lacks_come_from_the_other_even_late() {
    let (nats, mut twins) = (Nats::start().await, Twins::start().await);
    let publishers = [twins.publisher(0, &nats.url(), &[]).await, twins.publisher(1, &nats.url(), &[]).await];
    let gateway = Service::gateway(&nats.url(), &[]).await;
    let mut watcher = Watcher::join(&gateway).await;
    watcher.expect(&twins.run([ALIVE; 2]).await, 1).await;

    twins.run([DEAD; 2]).await;
    twins.lose_backlog();
    twins.run([DEAD, ALIVE]).await;
    twins.lose_backlog();
    twins.run([ALIVE, DEAD]).await;
    publishers[0].process.says("are missing from node_raw_book_diffs").await;
    watcher.expect(&twins.run([ALIVE; 2]).await, 1).await;
    watcher.expect(&twins.run([ALIVE, DEAD]).await, 1).await;
    assert_eq!(publishers[0].metric("publisher_gaps_total").await, Some(0.0));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_gateway_that_was_fed_a_wrong_block_recovers_from_the_other_publisher() {
    let (nats, mut twins) = (Nats::start().await, Twins::start().await);
    let flags = ["--nats-snapshot-secs", "1"];
    let _publishers = [twins.publisher(0, &nats.url(), &flags).await, twins.publisher(1, &nats.url(), &flags).await];
    let gateway = Service::gateway(&nats.url(), &[]).await;
    let mut watcher = Watcher::join(&gateway).await;
    watcher.expect(&twins.run([ALIVE; 2]).await, 1).await;

    // The first node writes some blocks with no diffs, which fit any book, and then dies.
    twins.run([DEAD; 2]).await;
    for block in twins.backlogs[0].drain(..) {
        let line = String::from_utf8(block.lines(Stream::BookDiffs, Layout::ByBlock)).unwrap();
        let emptied = format!("{}\"events\":[]}}\n", line.split_once("\"events\":").unwrap().0);
        let statuses = block.lines(Stream::OrderStatuses, Layout::ByBlock);
        twins.files[0].append(Stream::BookDiffs, twins.node.time_ms, emptied.as_bytes()).unwrap();
        twins.files[0].append(Stream::OrderStatuses, twins.node.time_ms, &statuses).unwrap();
    }
    gateway.http.reach(twins.node.height()).await;
    let recovered = async || {
        twins.run([DEAD, ALIVE]).await;
        (gateway.metric("recoveries_total").await > Some(0.0) && gateway.metric("ready").await == Some(1.0))
            .then_some(())
    };
    eventually("the gateway's recovery", recovered).await;
    let snapshot = loop {
        let data = watcher.client.data("l4Book").await;
        if data.get("Snapshot").is_some() {
            break data;
        }
    };
    watcher.mirror.take(&snapshot);
    watcher.expect(&twins.run([DEAD, ALIVE]).await, 2).await;
}
