//! Recording, and all that reads the archive.

mod commands;
mod faults;
mod queries;
mod replay;
mod servers;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use hypergate_simulator::{Block, Layout, Stream};
use serde_json::Value;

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

    /// One whose archive has the books of now, and then these blocks.
    async fn imported(blocks: usize) -> (Self, Vec<Block>) {
        let mut site = Self::new(Layout::ByBlock).await;
        site.node.files.clear().unwrap();
        site.snapshot();
        let blocks = site.node.run(blocks);
        site.import().unwrap();
        (site, blocks)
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
        let own = [
            "record",
            "--archive",
            &self.archive,
            "--node-dir",
            &self.path("data"),
            "--node-info",
            &self.node.info_url,
        ];
        Process::start(self.hypergate(&[&own[..], &OFTEN, flags].concat()))
    }

    /// Lets the node run until all that it has written so far is stored. Gives the blocks that this took.
    async fn store(&mut self) -> Vec<Block> {
        let height = self.node.height();
        let blocks = self.node.run(170);
        let is_stored = |list: &str, stream: &str| {
            let own =
                list.split_once(&format!("blocks/{stream}"))?.1.lines().skip(1).take_while(|it| it.starts_with(' '));
            let last: u64 = own.last()?.split([' ', ',']).filter_map(|word| word.parse().ok()).nth(1)?;
            (last >= height).then_some(())
        };
        eventually("the blocks to be stored", async || {
            let list = self.command(&["list"]).ok()?;
            ["diffs", "statuses", "fills", "twaps", "misc"].into_iter().try_for_each(|stream| is_stored(&list, stream))
        })
        .await;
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
        let (from, to) = ((blocks[0].height - 1).to_string(), blocks.last().unwrap().height.to_string());
        let lines = self.export(&["--table", "fills", "--from", &from, "--to", &to]);
        let event = |line: &String| line[line.find("\"{").unwrap() + 1..line.len() - 1].replace("\"\"", "\"");
        lines[1..].iter().map(|line| serde_json::from_str(&event(line)).unwrap()).collect()
    }

    /// Sorted, and so oldest first.
    fn objects(&self, folder: &str) -> Vec<PathBuf> {
        let entries = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let mut files: Vec<_> = entries(&Path::new(&self.archive).join(folder)).flat_map(|day| entries(&day)).collect();
        files.sort();
        files
    }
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
