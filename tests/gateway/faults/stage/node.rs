//! A tiny market whose blocks are made and written separately, so that anything can happen between.

use std::cell::Cell;
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use hypergate_simulator::{Block, Layout, Market, MarketConfig, NodeFiles, Stream};
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::bell::Bell;
use super::info::InfoServer;
use super::model::{COINS, Model, Moment};
use super::sleep_ms;
use crate::harness::Gateway;

pub const BOOK_STREAMS: [Stream; 2] = [Stream::BookDiffs, Stream::OrderStatuses];
pub const HOUR_MS: u64 = 3_600_000;
/// 09:00 on 2026-01-01. The next hour's name sorts before this one's.
pub const START_MS: u64 = 1_767_225_600_000 + 9 * HOUR_MS;
const BLOCK_PATIENCE: Duration = Duration::from_secs(2);
/// Small, or the kernel would hide a slow reader from the gateway.
const SEND_BUFFER_BYTES: u32 = 16 << 10;

/// Something that follows the node.
pub trait Follows {
    /// Waits until it has applied the block, and its books are live.
    async fn is_ready_at(&self, height: u64);
}

impl Follows for Gateway {
    async fn is_ready_at(&self, height: u64) {
        self.reach(height).await;
        self.comes_to_answer("/readyz", 200).await;
    }
}

impl<F: Follows> Follows for Rc<F> {
    async fn is_ready_at(&self, height: u64) {
        F::is_ready_at(self, height).await;
    }
}

pub struct FaultyNode {
    pub model: Model,
    pub info: InfoServer,
    pub files: NodeFiles,
    pub layout: Layout,
    /// The last block's time.
    pub time_ms: u64,
    /// How far the node's own clock, which names the files, is ahead of that.
    pub clock_lead_ms: u64,
    /// Rings with each write.
    pub written: Bell,
    /// How many processes were started on its files. Each may ask for one snapshot.
    pub readers: usize,
    pub rng: Rng,
    /// Whether this thread was held up so long that a fault became one that no reader could survive.
    pub overslept: bool,
    /// The last block with a line that was spoiled. A restart does not go back to it.
    pub spoiled: u64,
    /// The last block with a line in the block times. `None` if the node's readers do not use those.
    pub marked: Cell<Option<u64>>,
    pub folder: TempDir,
    market: Market,
    /// The files of another node, which has no faults.
    twin: Option<NodeFiles>,
}

impl FaultyNode {
    pub async fn start(layout: Layout) -> Self {
        Self::with_load(layout, 1, 0).await
    }

    /// With some blocks written. Rejections fill up each block's statuses.
    pub async fn with_load(layout: Layout, seed: u64, statuses_per_block: usize) -> Self {
        let (coins, orders, diffs_per_block) = (COINS.len(), 16, 4);
        let market = MarketConfig { seed, coins, orders, diffs_per_block, statuses_per_block, ..Default::default() };
        let (folder, model) = (TempDir::new().unwrap(), Model::default());
        let mut node = Self {
            info: InfoServer::start(model.clone()).await,
            model,
            files: NodeFiles::create(folder.path().join("data"), layout).unwrap(),
            layout,
            time_ms: START_MS,
            clock_lead_ms: 0,
            written: Bell::default(),
            readers: 0,
            twin: None,
            rng: Rng::with_seed(seed),
            overslept: false,
            spoiled: 0,
            marked: Cell::new(None),
            folder,
            market: Market::new(&market),
        };
        node.run_full(3);
        node
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The flags that point a command at this node.
    pub fn flags(&self) -> Vec<String> {
        let paths = [self.path("data"), self.path(&format!("{}.json", fastrand::u64(..)))];
        let [data_dir, snapshot] = paths.each_ref().map(|path| path.to_str().unwrap());
        let flags = ["--node-dir", data_dir, "--node-info", &self.info.url, "--snapshot-path", snapshot];
        flags.into_iter().chain(self.marked.get().map(|_| "--block-times")).map(String::from).collect()
    }

    /// It does not wait for the gateway to be ready.
    pub async fn launch(&self, flags: &[&str]) -> Gateway {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_send_buffer_size(SEND_BUFFER_BYTES).unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let on_node = self.flags();
        let flags: Vec<&str> = on_node.iter().map(String::as_str).chain(flags.iter().copied()).collect();
        Gateway::launch_on(socket.listen(64).unwrap(), &flags)
    }

    pub fn height(&self) -> u64 {
        self.market.height()
    }

    /// Makes the next block, and does not write it.
    pub fn advance(&mut self) -> Arc<Moment> {
        self.time_ms += 70;
        let block = self.market.next_block(self.time_ms);
        if let Some(twin) = &self.twin {
            twin.write_block(&block).unwrap();
            self.written.ring();
        }
        self.model.record(block, &self.market)
    }

    /// Its own, or its twin's.
    pub fn has_streaming_files(&self) -> bool {
        self.twin.iter().chain([&self.files]).any(|files| files.layout() == Layout::Streaming)
    }

    /// Gives the name of its data folder. Its layout may differ.
    pub fn add_healthy_twin(&mut self) -> &'static str {
        const FOLDER: &str = "twin";
        let twin = NodeFiles::create(self.path(FOLDER), self.rng.choice(Layout::ALL).unwrap()).unwrap();
        let heights = self.model.ago(usize::MAX).block.height..=self.height();
        heights.for_each(|height| twin.write_block(&self.model.at(height).block).unwrap());
        self.twin = Some(twin);
        FOLDER
    }

    /// Makes a block with events in both book streams. It writes those before it, but not that one.
    pub fn advance_full(&mut self) -> Arc<Moment> {
        self.advance_until(is_full)
    }

    pub fn advance_until(&mut self, is_wanted: impl Fn(&Block) -> bool) -> Arc<Moment> {
        loop {
            let moment = self.advance();
            if is_wanted(&moment.block) {
                return moment;
            }
            self.write(&moment.block);
        }
    }

    pub fn lines(&self, block: &Block, stream: Stream) -> Vec<u8> {
        block.lines(stream, self.layout)
    }

    pub fn append(&self, stream: Stream, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.files.append(stream, self.time_ms + self.clock_lead_ms, bytes).unwrap();
            self.written.ring();
        }
    }

    pub fn write(&self, block: &Block) {
        self.write_except(block, None);
        // Those before it may have been written in some faulty way, and are whole by now.
        if let Some(last) = self.marked.get() {
            let heights = block.height.min(last + 1)..=block.height;
            heights.for_each(|height| self.files.mark(height, START_MS).unwrap());
            self.marked.set(Some(block.height));
            self.written.ring();
        }
    }

    /// From now on it writes its block times, and its readers go by them.
    pub fn use_marks(&self) {
        self.files.mark(self.height(), START_MS).unwrap();
        self.marked.set(Some(self.height()));
    }

    pub fn write_except(&self, block: &Block, left_out: Option<Stream>) {
        let streams = Stream::ALL.into_iter().filter(|&stream| Some(stream) != left_out);
        streams.for_each(|stream| self.append(stream, &self.lines(block, stream)));
    }

    pub fn run(&mut self, blocks: usize) {
        for _ in 0..blocks {
            let moment = self.advance();
            self.write(&moment.block);
        }
    }

    /// Some number of blocks, which a reader mostly sees one by one.
    pub async fn run_slowly(&mut self, blocks: Range<usize>) {
        for _ in 0..self.rng.usize(blocks) {
            self.run(1);
            self.hesitate().await;
        }
    }

    /// Counts only blocks with events in both book streams.
    pub fn run_full(&mut self, blocks: usize) {
        for _ in 0..blocks {
            let moment = self.advance_full();
            self.write(&moment.block);
        }
    }

    /// Waits until the gateways are ready, and have read all that there is. A `streaming` snapshot of the last
    /// block is of no use to a publisher before the next, so that comes after a while.
    pub async fn wait_for(&mut self, gateways: &[impl Follows]) {
        self.run_full(1);
        let whole = self.height();
        if self.layout == Layout::Streaming {
            self.run_full(1);
        }
        for gateway in gateways {
            let mut ready = std::pin::pin!(gateway.is_ready_at(whole));
            while tokio::time::timeout(BLOCK_PATIENCE, &mut ready).await.is_err() {
                self.run_full(1);
            }
        }
    }

    /// Goes on making blocks, ever more slowly, for as long as the future takes.
    pub async fn run_during<T>(&mut self, future: impl Future<Output = T>) -> T {
        let (mut future, mut interval_ms) = (std::pin::pin!(future), 4);
        loop {
            self.run(1);
            tokio::select! {
                biased;
                outcome = &mut future => return outcome,
                () = sleep_ms(interval_ms) => interval_ms = (interval_ms * 2).min(200),
            }
        }
    }
}

pub fn is_full(block: &Block) -> bool {
    BOOK_STREAMS.iter().all(|&stream| block.event_count(stream) > 0)
}
