//! Follows a node's files with no server, and prints one coin's best bid and ask whenever its book changes.
//!
//! ```sh
//! curl localhost:3001/info -H 'content-type: application/json' -d '{"type":"fileSnapshot","outPath":"/tmp/books.json",
//!     "request":{"type":"l4Snapshots","includeUsers":true,"includeTriggerOrders":false},"includeHeightInOutput":true}'
//! cargo run -p hypergate-core --example follow -- /tmp/books.json BTC \
//!     ~/hl/data/node_{raw_book_diffs,order_statuses}_by_block/hourly/20260101/9
//! ```
//!
//! It stays in the two files that it is given, and ends at the first fault. A real reader also follows the node into
//! the next hour, and asks for a new snapshot after a fault.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::time::{Duration, Instant};
use std::{env, mem, thread};

use hypergate_core::lines::{BatchAssembler, BlockAssembler, Layout, Paired};
use hypergate_core::update::Update;
use hypergate_core::{Coin, Follower, Input, Output, Side, snapshot};

/// A file that is still being written.
struct Tail {
    file: BufReader<File>,
    line: Vec<u8>,
}

impl Tail {
    fn open(path: &str) -> io::Result<Self> {
        Ok(Self { file: BufReader::new(File::open(path)?), line: Vec::new() })
    }

    /// Reads until a batch is ready, or the file ends for now.
    fn read_into(&mut self, batches: &mut BatchAssembler) -> io::Result<()> {
        while !batches.is_ready() && self.file.read_until(b'\n', &mut self.line)? > 0 {
            if self.line.ends_with(b"\n") {
                batches.push(mem::take(&mut self.line).into());
            }
        }
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [snapshot, coin, diffs, statuses] = &arguments[..] else {
        return Err("usage: follow SNAPSHOT COIN DIFFS_FILE STATUSES_FILE".into());
    };
    let coin = Coin::named(coin);
    let mut diffs = Tail::open(diffs)?;
    let mut statuses = Tail::open(statuses)?;

    let books = snapshot::read(File::open(snapshot)?)?;
    let mut blocks = BlockAssembler::new(Layout::ByBlock, books.stamp.height);
    let mut follower = Follower::new(Instant::now());
    follower.step(Input::Snapshot(Box::new(books)), Instant::now());

    loop {
        diffs.read_into(&mut blocks.diffs)?;
        statuses.read_into(&mut blocks.statuses)?;
        let inputs = match blocks.pop() {
            Some(Paired::Block(block)) => Vec::from(block.into_batches().map(Input::Batch)),
            Some(Paired::Statuses(batch)) => vec![Input::Batch(batch)],
            Some(Paired::Gap(gap)) => vec![Input::Gap(gap)],
            None => vec![Input::DRAINED],
        };
        for input in inputs {
            if input.is_idle() {
                thread::sleep(Duration::from_millis(5));
            }
            for output in follower.step(input, Instant::now()) {
                match output {
                    Output::Update(Update::Reset(_)) => print_top(&follower, &coin),
                    Output::Update(Update::Diffs(diffs)) if diffs.get(&coin).is_some() => print_top(&follower, &coin),
                    Output::Desync(cause) => return Err(cause.into()),
                    _ => {}
                }
            }
        }
    }
}

fn print_top(follower: &Follower, coin: &Coin) {
    let Some(market) = follower.books().get(coin) else { return };
    let [bid, ask] = Side::BOTH.map(|side| market.book.best(side).map_or("-".into(), |level| level.px.to_string()));
    println!("block {}: {bid} / {ask}", follower.books().stamp.height);
}
