use std::path::PathBuf;
use std::time::SystemTime;

use hypergate_simulator::{Block, Layout, MarketConfig, NodeFiles, SimulatedNode};
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::Queue;

pub struct Node {
    pub simulated: SimulatedNode,
    pub files: NodeFiles,
    pub layout: Layout,
    pub info_url: String,
    /// The last block's time. Each block adds 70 ms.
    pub time_ms: u64,
    pub folder: TempDir,
    _serving: DropGuard,
}

impl Node {
    /// A small market, three blocks in.
    pub async fn start(layout: Layout) -> Self {
        Self::with_market(layout, &MarketConfig { coins: 6, orders: 600, ..MarketConfig::default() }).await
    }

    pub async fn with_market(layout: Layout, market: &MarketConfig) -> Self {
        let folder = TempDir::new().unwrap();
        let files = NodeFiles::create(folder.path().join("data"), layout).unwrap();
        let (simulated, stop) = (SimulatedNode::new(market), CancellationToken::new());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let info_url = format!("http://{}/info", listener.local_addr().unwrap());
        tokio::spawn(simulated.serve_info(listener, stop.clone()));
        let time_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        let mut node = Self { simulated, files, layout, info_url, time_ms, folder, _serving: stop.drop_guard() };
        node.run(2);
        node.step_with_events();
        node
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn height(&self) -> u64 {
        self.simulated.market().height()
    }

    /// Makes the next block, and does not write it.
    pub fn advance(&mut self) -> Block {
        self.time_ms += 70;
        self.simulated.market().next_block(self.time_ms)
    }

    pub fn step(&mut self) -> Block {
        let block = self.advance();
        self.files.write_block(&block).unwrap();
        block
    }

    pub fn run(&mut self, blocks: usize) -> Vec<Block> {
        (0..blocks).map(|_| self.step()).collect()
    }

    /// Steps past any empty blocks. In `streaming`, this is what ends the block before.
    pub fn step_with_events(&mut self) -> Block {
        self.step_until(|block| block.event_count(hypergate_simulator::Stream::BookDiffs) > 0)
    }

    pub fn step_until(&mut self, wanted: impl Fn(&Block) -> bool) -> Block {
        std::iter::repeat_with(|| self.step()).take(10_000).find(wanted).expect("no such block came")
    }

    /// The model's book now.
    pub fn queue(&self, coin: &str) -> Queue {
        self.simulated.market().resting(coin).map(|side| {
            let entries = side.iter().map(|entry| {
                let mut order = entry[1].clone();
                order["user"] = entry[0].clone();
                super::mirror::essentials(&order)
            });
            entries.collect()
        })
    }

    /// Steps to a block with a diff for the coin, and makes sure that the block is whole. Gives its height and book.
    pub fn settle(&mut self, coin: &str) -> (u64, Queue) {
        let stream = hypergate_simulator::Stream::BookDiffs;
        self.step_until(|block| Self::events(block, stream).iter().any(|diff| diff["coin"] == coin));
        let settled = (self.height(), self.queue(coin));
        if self.layout == Layout::Streaming {
            self.step_with_events();
        }
        settled
    }

    pub fn events(block: &Block, stream: hypergate_simulator::Stream) -> Vec<Value> {
        let mut line: Value = serde_json::from_slice(&block.lines(stream, Layout::ByBlock)).unwrap();
        serde_json::from_value(line["events"].take()).unwrap()
    }
}
