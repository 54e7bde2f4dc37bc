//! Recording, and all that reads the archive.

mod commands;
mod faults;
mod keys;
mod log;
mod queries;
mod replay;
mod sameness;
mod servers;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use hypergate_simulator::{Block, Layout, Stream};
use serde_json::Value;

use crate::harness::script::{Events, lines_with};
use crate::harness::{Gateway, KEY, Node, Process, eventually, hypergate};

/// Several objects of each kind in a few dozen blocks.
const OFTEN: [&str; 4] = ["--archive-segment-secs", "1", "--archive-checkpoint-secs", "2"];

/// A node, and the archive beside its files.
struct Site {
    node: Node,
    archive: String,
    /// For the commands.
    variables: Vec<(&'static str, String)>,
}

impl Site {
    async fn new(layout: Layout) -> Self {
        let node = Node::start(layout).await;
        Self { archive: node.folder.path().join("archive").to_str().unwrap().into(), node, variables: Vec::new() }
    }

    fn path(&self, name: &str) -> String {
        self.node.folder.path().join(name).to_str().unwrap().into()
    }

    fn snapshot(&self) {
        let mut file = File::create(self.path("start.json")).unwrap();
        self.node.simulated.market().write_snapshot(&mut file, true).unwrap();
    }

    /// One with a snapshot of now, and no files yet.
    async fn unwritten(layout: Layout) -> Self {
        let site = Self::new(layout).await;
        site.node.files.clear().unwrap();
        site.snapshot();
        site
    }

    /// One whose archive has the books of now, and then these blocks.
    async fn imported(blocks: usize) -> (Self, Vec<Block>) {
        let mut site = Self::unwritten(Layout::ByBlock).await;
        let blocks = site.node.run(blocks);
        site.import().unwrap();
        (site, blocks)
    }

    /// Writes the next block with these events added.
    fn play(&mut self, events: Events) -> Block {
        let block = self.node.advance();
        for stream in Stream::ALL {
            let lines = lines_with(&block, (stream, self.node.layout), &events);
            self.node.files.append(stream, block.time_ms, lines.as_bytes()).unwrap();
        }
        block
    }

    fn import(&self) -> Result<String, String> {
        self.command(
            &[&["import", "--node-dir", &self.path("data"), "--snapshot", &self.path("start.json")], &OFTEN[..]]
                .concat(),
        )
    }

    fn command(&self, arguments: &[&str]) -> Result<String, String> {
        let output = self.hypergate(&[&["archive", "--archive", &self.archive], arguments].concat()).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    fn hypergate(&self, arguments: &[&str]) -> std::process::Command {
        let mut command = hypergate(arguments);
        command.envs(self.variables.clone());
        command
    }

    fn recorder(&self, flags: &[&str]) -> Process {
        Process::start(self.record(flags))
    }

    fn record(&self, flags: &[&str]) -> std::process::Command {
        let own = [
            "record",
            "--archive",
            &self.archive,
            "--node-dir",
            &self.path("data"),
            "--node-info",
            &self.node.info_url,
        ];
        self.hypergate(&[&own[..], &OFTEN, flags].concat())
    }

    /// Lets the node run until all that it has written so far is stored. Gives the blocks that this took.
    async fn store(&mut self) -> Vec<Block> {
        let height = self.node.height();
        let blocks = self.node.run(170);
        eventually("the blocks to be stored", async || is_stored(&self.command(&["list"]).ok()?, height)).await;
        blocks
    }

    /// The lines of a CSV export.
    fn export(&self, arguments: &[&str]) -> Vec<String> {
        let format = if arguments.contains(&"--format") { &[][..] } else { &["--format", "csv"] };
        self.command(&[&["export", "--out", &self.path("out")], format, arguments].concat()).unwrap();
        fs::read_to_string(self.path("out")).unwrap().lines().map(Into::into).collect()
    }

    /// Each fill that the archive has in these blocks, as the node wrote it.
    fn stored_fills(&self, blocks: &[Block]) -> Vec<Value> {
        self.exported_events("fills", blocks)
    }

    fn exported_events(&self, table: &str, blocks: &[Block]) -> Vec<Value> {
        let (from, to) = ((blocks[0].height - 1).to_string(), blocks.last().unwrap().height.to_string());
        let lines = self.export(&["--table", table, "--from", &from, "--to", &to]);
        let event = |line: &String| line[line.find("\"{").unwrap() + 1..line.len() - 1].replace("\"\"", "\"");
        lines[1..].iter().map(|line| serde_json::from_str(&event(line)).unwrap()).collect()
    }

    /// Sorted, and so oldest first.
    fn objects(&self, folder: &str) -> Vec<PathBuf> {
        files_in(&Path::new(&self.archive).join(folder))
    }
}

/// At any depth, and sorted.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

/// Gives something if `archive list` shows every stream up to this block.
fn is_stored(list: &str, height: u64) -> Option<()> {
    ["diffs", "statuses", "fills", "twaps", "misc"].into_iter().try_for_each(|stream| {
        let own = list.split_once(&format!("blocks/{stream}"))?.1.lines().skip(1).take_while(|it| it.starts_with(' '));
        let last: u64 = own.last()?.split([' ', ',']).filter_map(|word| word.parse().ok()).nth(1)?;
        (last >= height).then_some(())
    })
}

/// Each as `[user, fill]`.
fn fills(blocks: &[Block]) -> Vec<Value> {
    blocks.iter().flat_map(|block| Node::events(block, Stream::Fills)).collect()
}

fn without_users(fills: &[Value]) -> Vec<Value> {
    assert!(!fills.is_empty());
    fills.iter().map(|fill| fill[1].clone()).collect()
}

fn busiest_user(fills: &[Value]) -> Value {
    let count = |user: &&Value| fills.iter().filter(|fill| fill[0] == **user).count();
    fills.iter().map(|fill| &fill[0]).max_by_key(count).unwrap().clone()
}

async fn info(gateway: &Gateway, request: Value) -> Value {
    let (status, body) = gateway.post(&format!("/info?key={KEY}"), request).await;
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}
