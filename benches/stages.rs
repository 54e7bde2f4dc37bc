//! The engine's stages, on a simulated block of mainnet's size: `cargo bench --bench stages`.
//!
//! The caches are mostly warm here and cold in a running gateway, so these figures rank changes and do not add up to a latency.

use std::hint::black_box;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use hypergate::book::Books;
use hypergate::channels::books::l4_json;
use hypergate::domain::{Coin, Side, Stamp};
use hypergate::events::{self, Diff, Line, Status};
use hypergate::simulator::{Block, Layout, Market, MarketConfig, Stream};
use hypergate::source::snapshot;
use hypergate::ws::{self, Opcode};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Load {
    market: Market,
    books: Books,
    time_ms: u64,
}

/// A block's diffs and statuses.
struct Text(Stamp, Vec<u8>, Vec<u8>);

impl Load {
    fn new() -> Self {
        let (market, mut json) = (Market::new(&MarketConfig::mainnet()), Vec::new());
        market.write_snapshot(&mut json, true).unwrap();
        Self { market, books: snapshot::read(&json[..]).unwrap(), time_ms: 1_767_225_600_000 }
    }

    /// The next block that is not empty.
    fn next(&mut self) -> Text {
        let events = |block: &Block, stream| {
            let line = block.lines(stream, Layout::ByBlock);
            line[Line::parse(&line).unwrap().events].to_vec()
        };
        loop {
            self.time_ms += 80;
            let block = self.market.next_block(self.time_ms);
            if block.event_count(Stream::BookDiffs) > 0 {
                let stamp = Stamp { height: block.height, time: block.time_ms };
                return Text(stamp, events(&block, Stream::BookDiffs), events(&block, Stream::OrderStatuses));
            }
        }
    }
}

fn parsing(criterion: &mut Criterion) {
    let Text(_, diffs, statuses) = Load::new().next();
    let respaced = String::from_utf8_lossy(&statuses).replace(r#""status":"#, r#""status": "#).into_bytes();
    let mut group = criterion.benchmark_group("parse");
    group.throughput(Throughput::Bytes(diffs.len() as u64));
    group.bench_function("diffs", |b| b.iter(|| events::parse::<Diff>(&diffs, &mut Vec::new()).unwrap().len()));
    group.throughput(Throughput::Bytes(statuses.len() as u64));
    for (name, text) in [("statuses", &statuses), ("statuses in an unknown spelling", &respaced)] {
        group.bench_function(name, |b| b.iter(|| events::parse::<Status>(text, &mut Vec::new()).unwrap().len()));
    }
}

fn applying(criterion: &mut Criterion) {
    let load = std::cell::RefCell::new(Load::new());
    criterion.bench_function("parse and apply a block", |b| {
        let apply = |Text(stamp, diffs, statuses): &mut Text| {
            let (books, mut spare) = (&mut load.borrow_mut().books, [Vec::new(), Vec::new()]);
            let [for_diffs, for_statuses] = &mut spare;
            let applied = books.apply(*stamp, &events::parse(diffs, for_diffs).unwrap()).unwrap();
            books.describe(&applied, &events::parse(statuses, for_statuses).unwrap()).unwrap().coins.len()
        };
        b.iter_batched_ref(|| load.borrow_mut().next(), apply, BatchSize::PerIteration);
    });
}

fn encoding(criterion: &mut Criterion) {
    let mut load = Load::new();
    let (Text(stamp, diffs, statuses), btc) = (load.next(), Coin::named("BTC"));
    let (mut for_diffs, mut for_statuses) = Default::default();
    let diffs: Vec<Diff> = events::parse(&diffs, &mut for_diffs).unwrap();
    let statuses: Vec<Status> = events::parse(&statuses, &mut for_statuses).unwrap();
    let updates = || l4_json::updates(stamp, statuses.iter(), diffs.iter(), None).unwrap();
    let book = &load.books[load.books.find(&btc).unwrap()].book;
    let (frame, copy, mut top) = (updates(), book.copy(), Vec::new());

    let mut group = criterion.benchmark_group("encode");
    group.bench_function("l4Book Updates of a whole block", |b| b.iter(updates));
    group.bench_function("deflate them", |b| b.iter(|| ws::deflate(Opcode::Text, frame.payload())));
    group.bench_function("top 20 levels", |b| b.iter(|| book.top(Side::Bid, 20, None, black_box(&mut top))));
    group.bench_function("copy BTC's book", |b| b.iter(|| book.copy()));
    group.bench_function("l4Book Snapshot of BTC", |b| b.iter(|| l4_json::snapshot(&btc, stamp, &copy, None)));
}

criterion_group!(benches, parsing, applying, encoding);
criterion_main!(benches);
