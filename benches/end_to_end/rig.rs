//! A simulated node, and the gateway as a process of its own.

use std::collections::{BTreeMap, HashMap};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};
use std::{env, fs, thread};

use hypergate_simulator::{Block, Layout, Market, MarketConfig, NodeFiles, Stream};
use tempfile::TempDir;

pub const BLOCK_TIME: Duration = Duration::from_millis(80);

pub struct Rig {
    pub address: SocketAddr,
    market: Market,
    pub files: NodeFiles,
    /// The last block that has been written, for other threads.
    pub written_height: Arc<AtomicU64>,
    gateway: Child,
    _folder: TempDir,
}

impl Rig {
    pub fn start(config: &MarketConfig, flags: &[&str]) -> Self {
        Self::start_in(Layout::ByBlock, config, flags)
    }

    pub fn start_in(layout: Layout, config: &MarketConfig, flags: &[&str]) -> Self {
        let (folder, market) = (TempDir::new().unwrap(), Market::new(config));
        let (data_dir, snapshot) = (folder.path().join("data"), folder.path().join("snapshot.json"));
        let files = NodeFiles::create(&data_dir, layout).unwrap();
        market.write_snapshot(&mut fs::File::create(&snapshot).unwrap(), true).unwrap();

        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let gateway = Command::new(env::var_os("HYPERGATE").unwrap_or(env!("CARGO_BIN_EXE_hypergate").into()))
            .args(["serve", "--key=bench", "--admin-listen", "127.0.0.1:0", "--listen", &address.to_string()])
            .args(["--node-dir".as_ref(), data_dir.as_os_str(), "--snapshot".as_ref(), snapshot.as_os_str()])
            .args(flags)
            .env("RUST_LOG", "error")
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut rig = Self { address, market, files, written_height: Arc::default(), gateway, _folder: folder };
        while !rig.is_ready() {
            assert_eq!(rig.gateway.try_wait().unwrap(), None, "the gateway ended");
            rig.play(1);
        }
        rig
    }

    fn is_ready(&self) -> bool {
        let Ok(mut socket) = TcpStream::connect(self.address) else { return false };
        let mut status = [0; 12];
        let asked = socket.write_all(b"GET /readyz HTTP/1.1\r\nHost: gateway\r\n\r\n");
        asked.and_then(|()| socket.read_exact(&mut status)).is_ok() && status.ends_with(b"200")
    }

    /// Busiest first.
    pub fn coins(&self) -> Vec<String> {
        self.market.coins().map(String::from).collect()
    }

    /// How many resting orders each user has.
    pub fn order_counts(&self) -> BTreeMap<String, usize> {
        let mut counts = BTreeMap::new();
        for entry in self.market.coins().flat_map(|coin| self.market.resting(coin)).flatten() {
            *counts.entry(entry[0].as_str().unwrap().to_owned()).or_default() += 1;
        }
        counts
    }

    pub fn height(&self) -> u64 {
        self.market.height()
    }

    pub fn next_block(&mut self) -> Block {
        self.market.next_block(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64)
    }

    /// Writes blocks in real time. Gives, by height, when each one's last write began.
    pub fn play(&mut self, blocks: usize) -> HashMap<u64, Instant> {
        let mut written = HashMap::new();
        for _ in 0..blocks {
            let block = self.next_block();
            let lines = Stream::ALL.map(|stream| (stream, block.lines(stream, self.files.layout())));
            // The next block is made late, while the gateway is idle.
            thread::sleep(BLOCK_TIME / 8);
            for (stream, lines) in lines {
                written.insert(block.height, Instant::now());
                self.files.append(stream, block.time_ms, &lines).unwrap();
            }
            self.written_height.store(block.height, Ordering::Relaxed);
            thread::sleep(BLOCK_TIME * 7 / 8);
        }
        written
    }

    /// Each thread's name and CPU time. Like the next, it finds nothing without Linux's `/proc`.
    pub fn threads(&self) -> BTreeMap<String, Duration> {
        let mut threads = BTreeMap::new();
        for task in fs::read_dir(format!("/proc/{}/task", self.gateway.id())).into_iter().flatten().flatten() {
            let read = |name| fs::read_to_string(task.path().join(name)).unwrap_or_default();
            let nanos = read("schedstat").split(' ').next().and_then(|nanos| nanos.parse().ok());
            *threads.entry(read("comm").trim().to_owned()).or_default() += Duration::from_nanos(nanos.unwrap_or(0));
        }
        threads
    }

    /// In steps of 10 ms. It includes the threads that have ended.
    pub fn cpu(&self) -> Duration {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.gateway.id())).unwrap_or_default();
        let user_and_system = stat.rsplit(')').take(1).flat_map(str::split_whitespace).skip(11).take(2);
        Duration::from_millis(10 * user_and_system.filter_map(|ticks| ticks.parse::<u64>().ok()).sum::<u64>())
    }

    /// `key` begins a line of the kernel's status of the process.
    pub fn megabytes(&self, key: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.gateway.id())).unwrap_or_default();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix(key)?.trim_end_matches("kB").trim().parse().ok());
        kilobytes.unwrap_or(0) / 1_024
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let _ = self.gateway.kill();
        let _ = self.gateway.wait();
    }
}
