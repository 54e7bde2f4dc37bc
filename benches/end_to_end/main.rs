//! From a simulated node's write to a client's last byte, through the real binary.
//!
//! `cargo bench --bench end_to_end`, with `-- NAME…` to pick scenarios. `HYPERGATE` names another binary to measure.

mod age;
mod clients;
mod keys;
mod makers;
mod rig;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use hypergate_simulator::MarketConfig;
use serde_json::{Value, json};

use self::clients::{Arrival, Clients};
use self::rig::Rig;

const WARM_UP: usize = 20;
const MEASURED: usize = 100;
/// Five seconds' worth.
const AWAY_BLOCKS: usize = (5_000 / rig::BLOCK_TIME.as_millis()) as usize;

struct Scenario {
    name: &'static str,
    /// A fraction of mainnet's books, orders and events, in percent.
    size: usize,
    connections: usize,
    subscriptions: fn(&[String]) -> Vec<Value>,
}

const SCENARIOS: [Scenario; 7] = [
    Scenario { name: "one-l2", size: 100, connections: 1, subscriptions: |coins| l2(&coins[..1]) },
    Scenario { name: "one-l4", size: 100, connections: 1, subscriptions: |_| vec![l4()] },
    Scenario { name: "25-l4", size: 100, connections: 25, subscriptions: |_| vec![l4()] },
    Scenario { name: "250-l2", size: 100, connections: 250, subscriptions: |coins| l2(&coins[..5]) },
    Scenario { name: "2500-l2", size: 100, connections: 2_500, subscriptions: |coins| l2(&coins[..5]) },
    Scenario { name: "wildcard-120", size: 10, connections: 1, subscriptions: |_| vec![json!({"type": "l2Book"})] },
    Scenario { name: "wildcard-1200", size: 100, connections: 1, subscriptions: |_| vec![json!({"type": "l2Book"})] },
];

fn l2(coins: &[String]) -> Vec<Value> {
    coins.iter().map(|coin| json!({"type": "l2Book", "coin": coin})).collect()
}

fn l4() -> Value {
    json!({"type": "l4Book", "coin": "BTC"})
}

fn main() {
    let names: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let is_wanted = |name: &str| names.is_empty() || names.iter().any(|wanted| wanted == name);
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    let _ = rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: files.maximum, ..files },
    );

    println!(
        "{:14} {:>8} {:>8} {:>15} {:>15} {:>7}",
        "scenario", "p50 ms", "p99 ms", "CPU ms a block", "frames a block", "RSS MB"
    );
    SCENARIOS.iter().filter(|scenario| is_wanted(scenario.name)).for_each(measure);
    if is_wanted("age") {
        age::measure();
    }
    if is_wanted("resume") {
        measure_resume();
    }
    if is_wanted("resume-storm") {
        measure_resume_storm();
    }
    if is_wanted("keys") {
        keys::measure();
    }
    if is_wanted("makers") {
        makers::measure();
    }
    if is_wanted("threads") {
        measure_threads();
    }
}

fn market(percent: usize) -> MarketConfig {
    let (mainnet, scale) = (MarketConfig::mainnet(), |count| count * percent / 100);
    MarketConfig {
        coins: scale(mainnet.coins),
        orders: scale(mainnet.orders),
        diffs_per_block: scale(mainnet.diffs_per_block),
        statuses_per_block: scale(mainnet.statuses_per_block),
        ..mainnet
    }
}

fn measure(scenario: &Scenario) {
    let mut rig = Rig::start(&market(scenario.size), &[]);
    let clients = Clients::connect(rig.address, scenario.connections, &(scenario.subscriptions)(&rig.coins()));
    rig.play(WARM_UP);
    let cpu_before = rig.cpu();
    let written = rig.play(MEASURED);
    let (cpu, rss) = (rig.cpu() - cpu_before, rig.megabytes("VmRSS:"));

    let arrivals = clients.finish();
    let measured = || arrivals.iter().filter_map(|arrival| Some((arrival, *written.get(&arrival.height)?)));
    let mut waits: Vec<_> = measured().map(|(arrival, written)| arrival.at - written).collect();
    waits.sort_unstable();
    let frames: usize = measured().map(|(arrival, _)| arrival.frames).sum();
    let [p50, p99, cpu] = [waits[waits.len() / 2], waits[waits.len() * 99 / 100], cpu / MEASURED as u32].map(millis);
    println!("{:14} {p50:8.2} {p99:8.2} {cpu:15.2} {:15} {rss:7}", scenario.name, frames.div_ceil(MEASURED));
}

/// How long it takes to be current again after five seconds away, beside starting afresh.
fn measure_resume() {
    let mut rig = Rig::start(&market(100), &[]);
    // As a client that means to resume does.
    let before = Clients::connect(rig.address, 1, &[json!({"type": "l4Book", "coin": "BTC", "fromHeight": null})]);
    rig.play(WARM_UP);
    before.finish();
    let left_at = rig.height();
    rig.play(AWAY_BLOCKS);
    let height = rig.height();
    let with = |fields: Value| {
        let mut subscription = l4();
        fields.as_object().into_iter().flatten().for_each(|(key, value)| subscription[key] = value.clone());
        subscription
    };
    println!("\n{:44} {:>8} {:>8}", "BTC, 5 s later (median of 3)", "ms", "MB");
    for (name, subscription) in [
        ("l4Book Snapshot", l4()),
        ("l4Book fromHeight", with(json!({"fromHeight": left_at}))),
        ("l4Book fromHeight, rejections false", with(json!({"fromHeight": left_at, "rejections": false}))),
        ("l2BookDiff Snapshot", with(json!({"type": "l2BookDiff"}))),
        ("l2BookDiff fromHeight", with(json!({"type": "l2BookDiff", "fromHeight": left_at}))),
    ] {
        let mut runs: Vec<_> = (0..3)
            .map(|_| {
                let began = Instant::now();
                let clients = Clients::connect(rig.address, 1, std::slice::from_ref(&subscription));
                // By then the gateway has forgotten what it read for this client, so the next one is alone too.
                std::thread::sleep(Duration::from_millis(2_500));
                let arrivals = clients.finish();
                let last = arrivals.last().filter(|last| last.height + 2 >= height).expect("it did not catch up");
                (last.at - began, arrivals.iter().map(|arrival| arrival.bytes).sum::<usize>())
            })
            .collect();
        runs.sort_unstable();
        println!("{name:44} {:8.1} {:8.2}", millis(runs[1].0), runs[1].1 as f64 / 1e6);
    }
}

/// How long until all of many clients, who come back together after five seconds, are current. The node goes on.
fn measure_resume_storm() {
    const CLIENTS: usize = 500;
    println!("\n{:44} {:>8} {:>8} {:>8}", format!("{CLIENTS} clients, 5 s later"), "ms", "MB", "peak RSS");
    for mut subscription in [l4(), json!({"type": "l2BookDiff", "coin": "BTC"})] {
        let mut rig = Rig::start(&market(100), &[]);
        subscription["fromHeight"] = rig.height().into();
        rig.play(AWAY_BLOCKS);

        let (began, address, subscriptions) = (Instant::now(), rig.address, [subscription.clone()]);
        let connecting = std::thread::spawn(move || Clients::connect(address, CLIENTS, &subscriptions));
        let written = rig.play(MEASURED);
        let arrivals = connecting.join().unwrap().finish();

        // A client is current once it gets a block before the next is written.
        let is_current = |arrival: &&Arrival| written.get(&(arrival.height + 1)).is_some_and(|&next| arrival.at < next);
        let mut current_at = HashMap::new();
        for arrival in arrivals.iter().filter(is_current) {
            current_at.entry(arrival.client).or_insert(arrival.at);
        }
        assert_eq!(current_at.len(), CLIENTS, "some never caught up");
        let last = *current_at.values().max().unwrap();
        let bytes: usize = arrivals.iter().filter(|arrival| arrival.at <= last).map(|arrival| arrival.bytes).sum();
        let (name, peak) = (subscription["type"].as_str().unwrap(), rig.megabytes("VmHWM:"));
        println!("{name:44} {:8.0} {:8.0} {peak:8}", millis(last - began), bytes as f64 / 1e6);
    }
}

/// Whether the book thread's work is the same for any number of clients, and whether the shards share theirs evenly.
fn measure_threads() {
    println!("\n{:>11} {:>6} {:>8}  each shard (CPU ms a block)", "connections", "shards", "books");
    for (connections, shards) in [(250, 2), (2_500, 2), (2_500, 1), (2_500, 8)] {
        let mut rig = Rig::start(&market(100), &[&format!("--shards={shards}")]);
        let clients = Clients::connect(rig.address, connections, &l2(&rig.coins()[..5]));
        rig.play(WARM_UP);
        let before = rig.threads();
        rig.play(MEASURED);
        let after = rig.threads();
        clients.finish();

        let per_block = |name: &str| millis((after[name] - before[name]) / MEASURED as u32);
        let each: String = (0..shards).map(|shard| format!(" {:5.2}", per_block(&format!("shard-{shard}")))).collect();
        println!("{connections:11} {shards:6} {:8.2} {each}", per_block("books"));
    }
}

fn millis(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}
