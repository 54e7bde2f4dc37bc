//! How old a book change is when a client has it, counted from the moment that the node executed it.

use std::collections::HashMap;
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use hypergate_simulator::{Block, Layout, Stream};
use memchr::memmem;
use serde_json::{Value, json};

use crate::clients::Clients;
use crate::rig::{BLOCK_TIME, Rig};
use crate::{MEASURED, market, millis};

/// A mainnet node's median for one block.
const EXECUTION: Duration = Duration::from_millis(15);
/// A block is executed in this many even steps, since a sleep cannot be much shorter.
const STEPS: usize = 75;
const CROWD: usize = 250;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    ByBlock,
    Streaming,
    /// `streaming`, with `--block-times`.
    Marked,
    /// `streaming`, with `"early":true`.
    Early,
}

/// One step's lines, and how many of them are BTC's diffs.
struct Step {
    lines: Vec<(Stream, Vec<u8>)>,
    diffs: usize,
}

pub fn measure() {
    println!(
        "\n{:30} {:>8} {:>8} {:>8} {:>15} {:>22}",
        "age, ms", "p50", "p90", "p99", "CPU a block", "crowd's last, p50 p99"
    );
    for (name, mode, crowd) in [
        ("by_block", Mode::ByBlock, 0),
        ("streaming", Mode::Streaming, 0),
        ("--block-times", Mode::Marked, 0),
        ("early", Mode::Early, 0),
        ("by_block, with 250 more", Mode::ByBlock, CROWD),
        ("--block-times, with 250 more", Mode::Marked, CROWD),
        ("early, with 250 more", Mode::Early, CROWD),
    ] {
        println!("{name:30} {}", run(mode, crowd));
    }
}

fn run(mode: Mode, crowd: usize) -> String {
    let layout = if mode == Mode::ByBlock { Layout::ByBlock } else { Layout::Streaming };
    let mut rig = Rig::start_in(layout, &market(100), if mode == Mode::Marked { &["--block-times"] } else { &[] });
    let is_early = mode == Mode::Early;
    let books = rig.coins().into_iter().take(5).map(|coin| json!({"type": "l2Book", "coin": coin, "early": is_early}));
    let others = (crowd > 0).then(|| Clients::connect(rig.address, crowd, &books.collect::<Vec<_>>()));
    let listener =
        listen(rig.address, json!({"type": "l4Book", "coin": "BTC", "rejections": false, "early": is_early}));
    rig.play(2);

    let (cpu_before, mut executed, mut ends) = (rig.cpu(), Vec::new(), HashMap::new());
    for _ in 0..MEASURED {
        let block = rig.next_block();
        executed.extend(execute(&rig, &block, layout).into_iter().map(|at| (block.height, at)));
        ends.insert(block.height, Instant::now());
        thread::sleep(BLOCK_TIME - EXECUTION);
    }
    let cpu = millis((rig.cpu() - cpu_before) / MEASURED as u32);
    rig.play(2);

    let waits = others.map_or_else(Vec::new, Clients::finish).into_iter();
    let waits = waits.filter_map(|last| Some(last.at.saturating_duration_since(*ends.get(&last.height)?))).collect();
    drop(rig);
    let mut arrived = listener.join().unwrap();
    arrived.retain(|(height, _)| ends.contains_key(height));
    assert_eq!(arrived.len(), executed.len(), "the client did not get every diff once");
    let ages = arrived.iter().zip(&executed).map(|((_, arrived), (_, executed))| *arrived - *executed).collect();
    format!("{} {cpu:15.2}      {}", percentiles(ages, &[50, 90, 99]), percentiles(waits, &[50, 99]))
}

fn percentiles(mut durations: Vec<Duration>, ranks: &[usize]) -> String {
    durations.sort_unstable();
    let found = ranks.iter().filter_map(|rank| durations.get(durations.len() * rank / 100));
    found.map(|&duration| format!("{:8.2}", millis(duration))).collect::<Vec<_>>().join(" ")
}

/// Writes the block as a node would while it executes it. Gives the moment of each of BTC's diffs.
fn execute(rig: &Rig, block: &Block, layout: Layout) -> Vec<Instant> {
    let (steps, whole) = (steps(block), Stream::ALL.map(|stream| (stream, block.lines(stream, layout))));
    // The gateway is idle by now, so that making the steps took nothing from it.
    let (began, mut executed) = (Instant::now(), Vec::new());
    for (step, number) in steps.into_iter().zip(1..) {
        thread::sleep((began + EXECUTION * number / STEPS as u32).saturating_duration_since(Instant::now()));
        executed.extend(std::iter::repeat_n(Instant::now(), step.diffs));
        if layout == Layout::Streaming {
            step.lines.iter().for_each(|(stream, lines)| rig.files.append(*stream, block.time_ms, lines).unwrap());
        }
    }
    match layout {
        Layout::ByBlock => {
            whole.iter().for_each(|(stream, line)| rig.files.append(*stream, block.time_ms, line).unwrap())
        }
        Layout::Streaming => rig.files.mark(block.height, block.time_ms).unwrap(),
    }
    executed
}

/// Spreads each stream's events evenly, but for a new order's status, which a node writes together with its diff.
fn steps(block: &Block) -> Vec<Step> {
    let texts = Stream::ALL.map(|stream| block.lines(stream, Layout::Streaming));
    let lines = texts.each_ref().map(|text| text.split_inclusive(|&byte| byte == b'\n').collect::<Vec<_>>());
    let events = |stream: Stream| -> Vec<Value> {
        let event = |line: &&[u8]| serde_json::from_slice::<Value>(line).unwrap()["events"][0].take();
        lines[stream as usize].iter().map(event).collect()
    };
    let (diffs, statuses) = (events(Stream::BookDiffs), events(Stream::OrderStatuses));
    let openings = statuses.iter().zip(1..).filter(|(status, _)| status["status"] == "open");
    let opened_by: HashMap<_, usize> = openings.map(|(status, end)| (status["order"]["oid"].as_u64(), end)).collect();

    let mut taken = [0; Stream::ALL.len()];
    let step = |number| {
        let mut ends = lines.each_ref().map(|lines| lines.len() * number / STEPS);
        let new = &diffs[taken[Stream::BookDiffs as usize]..ends[Stream::BookDiffs as usize]];
        let needed = new.iter().filter_map(|diff| opened_by.get(&diff["oid"].as_u64())).max();
        let at = Stream::OrderStatuses as usize;
        let later =
            diffs[ends[Stream::BookDiffs as usize]..].iter().filter(|diff| diff["raw_book_diff"]["new"].is_object());
        let premature = later.filter_map(|diff| opened_by.get(&diff["oid"].as_u64())).min();
        ends[at] = ends[at].min(premature.map_or(usize::MAX, |end| end - 1));
        ends[at] = ends[at].max(taken[at]).max(needed.copied().unwrap_or(0));

        let text =
            |stream: Stream| (stream, lines[stream as usize][taken[stream as usize]..ends[stream as usize]].concat());
        let lines = Stream::ALL.into_iter().map(text).filter(|(_, text)| !text.is_empty()).collect();
        taken = ends;
        Step { lines, diffs: new.iter().filter(|diff| diff["coin"] == "BTC").count() }
    };
    (1..=STEPS).map(step).collect()
}

/// Returns once it has its snapshot. When the gateway has gone, the thread gives each diff's height and arrival.
fn listen(address: SocketAddr, subscription: Value) -> thread::JoinHandle<Vec<(u64, Instant)>> {
    let config = tungstenite::protocol::WebSocketConfig::default().max_frame_size(None);
    let stream = TcpStream::connect(address).unwrap();
    let (mut socket, _) =
        tungstenite::client::client_with_config(format!("ws://{address}/ws?key=bench"), stream, Some(config)).unwrap();
    socket.send(json!({"method": "subscribe", "subscription": subscription}).to_string().into()).unwrap();
    while memmem::find(&socket.read().unwrap().into_data(), b"Snapshot").is_none() {}
    thread::spawn(move || {
        let messages: Vec<_> = std::iter::from_fn(|| Some((socket.read().ok()?.into_data(), Instant::now()))).collect();
        let diffs = |(text, at): (bytes::Bytes, Instant)| {
            let updates = serde_json::from_slice::<Value>(&text).unwrap_or_default()["data"]["Updates"].take();
            let count = updates["book_diffs"].as_array().map_or(0, Vec::len);
            std::iter::repeat_n((updates["block_height"].as_u64().unwrap_or(0), at), count)
        };
        messages.into_iter().flat_map(diffs).collect()
    })
}
