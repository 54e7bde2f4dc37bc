//! The engine's stages, on a simulated block of mainnet's size: `cargo bench --bench stages`.
//!
//! The caches are mostly warm here and cold in a running gateway, so these figures rank changes and do not add up to a latency.

use std::hint::black_box;
use std::time::Instant;

use bytes::Bytes;
use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use hypergate_channels::l4_json;
use hypergate_core::book::top_levels;
use hypergate_core::events::{self, Diff, Line, Status};
use hypergate_core::{Block, Coin, Follower, Input, Side, Stamp, snapshot};
use hypergate_simulator::{Layout, Market, MarketConfig, Stream};
use hypergate_websocket::deflate_piece;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Load {
    market: Market,
    follower: Follower,
    time_ms: u64,
}

impl Load {
    fn new() -> Self {
        let (market, mut json) = (Market::new(&MarketConfig::mainnet()), Vec::new());
        market.write_snapshot(&mut json, true).unwrap();
        let mut follower = Follower::new(Instant::now());
        follower.step(Input::Snapshot(snapshot::read(&json[..]).unwrap().into()), Instant::now());
        follower.step(Input::DRAINED, Instant::now());
        Self { market, follower, time_ms: 1_767_225_600_000 }
    }

    /// The next block that is not empty.
    fn next(&mut self) -> Block {
        let events = |block: &hypergate_simulator::Block, stream| {
            let line = Bytes::from(block.lines(stream, Layout::ByBlock));
            line.slice(Line::parse(&line).unwrap().events)
        };
        loop {
            self.time_ms += 80;
            let block = self.market.next_block(self.time_ms);
            if block.event_count(Stream::BookDiffs) > 0 {
                let stamp = Stamp::new(block.height, block.time_ms);
                let (diffs, statuses) = (events(&block, Stream::BookDiffs), events(&block, Stream::OrderStatuses));
                return Block { stamp, diffs, statuses };
            }
        }
    }
}

fn parsing(criterion: &mut Criterion) {
    let Block { diffs, statuses, .. } = Load::new().next();
    let changed = |from: &str, to: &str| String::from_utf8_lossy(&statuses).replace(from, to).into_bytes();
    let mut group = criterion.benchmark_group("parse");
    group.throughput(Throughput::Bytes(diffs.len() as u64));
    group.bench_function("diffs", |b| b.iter(|| events::parse::<Diff>(&diffs, &mut Vec::new()).unwrap().len()));
    group.throughput(Throughput::Bytes(statuses.len() as u64));
    for (name, text) in [
        ("statuses", statuses.to_vec()),
        ("statuses with a new key", changed(r#","order":"#, r#","fee":"0.5","order":"#)),
        ("statuses with a new key amid the order's", changed(r#","oid":"#, r#","fee":"0.5","oid":"#)),
        ("statuses with spaces", changed(r#"":"#, r#"": "#)),
    ] {
        group.bench_function(name, |b| b.iter(|| events::parse::<Status>(&text, &mut Vec::new()).unwrap().len()));
    }
}

fn loading(criterion: &mut Criterion) {
    let mut compact = Vec::new();
    Market::new(&MarketConfig::mainnet()).write_snapshot(&mut compact, true).unwrap();
    let pretty = serde_json::to_vec_pretty(&serde_json::from_slice::<serde_json::Value>(&compact).unwrap()).unwrap();

    let mut group = criterion.benchmark_group("load");
    group.sample_size(10);
    for (name, text) in [("a compact snapshot", compact), ("a pretty-printed snapshot", pretty)] {
        group.throughput(Throughput::Bytes(text.len() as u64));
        group.bench_function(name, |b| b.iter_with_large_drop(|| snapshot::read(&text[..]).unwrap()));
    }
}

fn applying(criterion: &mut Criterion) {
    let load = std::cell::RefCell::new(Load::new());
    criterion.bench_function("parse and apply a block", |b| {
        let apply = |block: Block| {
            let follower = &mut load.borrow_mut().follower;
            let outputs = block.into_batches().map(|batch| follower.step(Input::Batch(batch), Instant::now()));
            assert!(follower.is_current());
            outputs
        };
        b.iter_batched(|| load.borrow_mut().next(), apply, BatchSize::PerIteration);
    });
}

fn encoding(criterion: &mut Criterion) {
    let mut load = Load::new();
    let (Block { stamp, diffs, statuses }, btc) = (load.next(), Coin::named("BTC"));
    let (mut for_diffs, mut for_statuses) = Default::default();
    let diffs: Vec<Diff> = events::parse(&diffs, &mut for_diffs).unwrap();
    let statuses: Vec<Status> = events::parse(&statuses, &mut for_statuses).unwrap();
    let updates = || l4_json::updates(stamp, statuses.iter(), diffs.iter(), None).unwrap();
    let book = &load.follower.books().get(&btc).unwrap().book;
    let (frame, copy) = (updates(), book.copy());

    let mut group = criterion.benchmark_group("encode");
    group.bench_function("l4Book Updates of a whole block", |b| b.iter(updates));
    group.bench_function("deflate them", |b| b.iter(|| deflate_piece(frame.payload())));
    group.bench_function("top 20 levels", |b| {
        b.iter(|| top_levels(black_box(book).levels(Side::Bid), Side::Bid, 20, None))
    });
    group.bench_function("copy BTC's book", |b| b.iter(|| book.copy()));
    group.bench_function("l4Book Snapshot of BTC", |b| b.iter(|| l4_json::snapshot(&btc, stamp, &copy, None)));
}

criterion_group!(benches, parsing, loading, applying, encoding);
criterion_main!(benches);
