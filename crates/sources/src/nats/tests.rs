//! The format, and the choices that need no server. tests/gateway/nats has the rest.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hypergate_core::book::Books;
use hypergate_core::{Batch, Block, Cause, Gap, Height, Item, Side, Stamp, Stream, snapshot};
use hypergate_simulator::{MarketConfig, SimulatedNode};

use super::Access;
use super::message::{Head, Kind, Mark, Message, SnapshotName};
use super::publisher::{Offer, Pending};
use super::record::{Piece, Record, RecordAssembler, split};
use super::snapshots::BooksCopy;
use super::unpacker::Unpacker;

fn stamp(height: Height) -> Stamp {
    Stamp::new(height, height * 10)
}

fn block(height: Height) -> Block {
    Block { stamp: stamp(height), diffs: "[\"d\"]}\n".into(), statuses: "[\"s\"]}\n".into() }
}

fn fills(height: Height, events: &str) -> Batch {
    Batch { stream: Stream::Fills, stamp: stamp(height), events: Bytes::copy_from_slice(events.as_bytes()) }
}

fn sample() -> Record {
    let next = BTreeMap::from([(Kind::Statuses, Mark(103, 0)), (Kind::Fills, Mark(102, 2))]);
    let head = Head { height: 102, snapshot: SnapshotName { height: 90, time: 900 }, next, through: BTreeMap::new() };
    let pieces = vec![Piece { batch: fills(102, "[1,2]}\n"), first: 0, count: 2 }];
    Record { after: 100, head, continuity: None, block: Some(block(102)), pieces }
}

fn join(payloads: impl IntoIterator<Item = Bytes>) -> Vec<Record> {
    let mut assembler = RecordAssembler::default();
    payloads.into_iter().filter_map(|payload| assembler.push(Message::parse(payload).unwrap())).collect()
}

fn inflate(frame: &[u8]) -> String {
    std::io::read_to_string(lz4_flex::frame::FrameDecoder::new(frame)).unwrap()
}

/// Gateways and publishers of different releases share a stream. To change this sample, raise the version.
#[test]
fn version_1_stays_as_it_is() {
    const HEADER: &str = concat!(
        r#"{"version":1,"part":0,"more":false,"after":100,"height":102,"snapshot":{"height":90,"time":900},"#,
        "\"next\":{\"statuses\":[103,0],\"fills\":[102,2]}}\n"
    );
    const BODY: &str = r#"{"stream":"diffs","height":102,"time":1020,"bytes":7}
["d"]}
{"stream":"statuses","height":102,"time":1020,"bytes":7}
["s"]}
{"stream":"fills","height":102,"time":1020,"bytes":7,"events":[0,2]}
[1,2]}
"#;
    // As the `lz4` command compresses it.
    const FRAME: &str = concat!(
        "04224d186440a771000000f1157b2273747265616d223a226469666673222c22686569676874223a3130322c2274696d650b00f70530",
        "2c226279746573223a377d0a5b2264225d7d0a3d007f737461747573654000161b7340004f66696c6c3d0012f0092c226576656e7473",
        "223a5b302c325d7d0a5b312c325d7d0a00000000fd4665a9",
    );
    let mut frame = vec![0; FRAME.len() / 2];
    faster_hex::hex_decode(FRAME.as_bytes(), &mut frame).unwrap();
    assert_eq!(join([[HEADER.as_bytes(), &frame].concat().into()]), [sample()]);

    let written = sample().encode(&Head::default(), 1 << 20).unwrap().concat();
    assert_eq!(inflate(written.strip_prefix(HEADER.as_bytes()).unwrap()), BODY);

    let mut books = snapshot::read(&br#"[90,[["BTC",{"book_orders":[[],[]],"untriggered_orders":[]}]]]"#[..]).unwrap();
    books.stamp.time = 900;
    let object = BooksCopy::of(&books).encode().unwrap();
    let frame = object.strip_prefix(b"{\"version\":1,\"height\":90,\"time\":900}\n").unwrap();
    assert_eq!(inflate(frame), r#"[90,[["BTC",{"book_orders":[[],[]],"untriggered_orders":[]}]]]"#);
}

#[test]
fn another_version_is_refused_by_name() {
    let newer = Bytes::from("{\"version\":2,\"height\":\"anything\"}\n");
    let refusal = "NATS holds format version 2, and this hypergate reads only version 1";
    assert_eq!(Message::parse(newer.clone()).unwrap_err().to_string(), refusal);
    assert_eq!(BooksCopy::decode(newer).err().unwrap().to_string(), refusal);
    assert_eq!(Message::parse("hello".into()).unwrap_err().to_string(), "NATS holds data that is not hypergate's");
}

#[test]
fn a_record_counts_only_once_its_last_part_is_there() {
    let before = Head { height: 100, ..Head::default() };
    let parts = sample().encode(&before, 20).unwrap();
    for cut in 1..parts.len() {
        assert_eq!(Message::parse(parts[cut - 1].clone()).unwrap().header.head, before);
        assert_eq!(join(parts[..cut].iter().chain(&parts).cloned()), [sample()]);
    }
}

#[test]
fn a_damaged_record_is_a_gap() {
    let gap = [Record { after: 102, head: sample().head, ..Record::default() }];
    let parts = sample().encode(&Head::default(), 20).unwrap();
    for lost in 0..parts.len() - 1 {
        assert_eq!(join([&parts[..lost], &parts[lost + 1..]].concat()), gap);
    }
    let whole = sample().encode(&Head::default(), 1 << 20).unwrap().concat();
    for at in memchr::memchr(b'\n', &whole).unwrap() + 1..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x10;
        let read = join([flipped.into()]);
        assert!(read == gap || read == [sample()], "byte {at}: {read:?}");
    }
}

/// For a node that writes fills, and is read from above `start`.
fn pending(start: Height, now: Instant) -> Pending {
    let mut pending = Pending::default();
    [Stream::Statuses, Stream::Fills].into_iter().for_each(|stream| pending.note_written(stream, start, now));
    pending
}

/// Appends what the publisher has to say with this block.
fn append(log: &mut Vec<Record>, pending: &mut Pending, height: Height, now: Instant) {
    let (head, block) = (log.last().map(|last| last.head.clone()).unwrap_or_default(), block(height));
    pending.pass_block(height);
    pending.settle(&head, &[]);
    if let Some(record) =
        pending.record(&head, &Offer { after: height - 1, block: Some(&block), is_idle: true }, false, now)
    {
        pending.settle(&record.head, &record.continuity.as_ref().unwrap().gaps);
        log.extend(join(record.encode(&head, 1 << 20).unwrap()));
    }
}

/// The fills and gaps that a reader from above `start` gets.
fn unpacked(start: Height, log: &[Record]) -> String {
    let mut unpacker = Unpacker::new(start);
    let items = log.iter().flat_map(|record| unpacker.unpack(record.clone())).filter_map(|item| match item {
        Item::Batch(batch) => (batch.stream == Stream::Fills).then(|| split(&batch).concat()),
        Item::Gap(gap) => Some(format!("({} {}..{})", gap.stream.name(), gap.after, gap.before)),
    });
    items.filter(|text| !text.is_empty()).collect::<Vec<_>>().join(" ")
}

#[test]
fn fills_that_one_node_lacks_are_a_gap_only_if_no_other_has_them() {
    for has_spare in [true, false] {
        let (now, mut log) = (Instant::now(), Vec::new());
        let [mut holed, mut spare] = [(); 2].map(|()| pending(10, now));
        holed.push(fills(11, "[11]}\n"));
        append(&mut log, &mut holed, 11, now);
        holed.push_gap(Gap { stream: Stream::Fills, after: 11, before: 13, cause: Cause::Missing }, now);
        holed.push(fills(13, "[13]}\n"));
        [12, 13].into_iter().for_each(|height| append(&mut log, &mut holed, height, now));
        assert_eq!((log.len(), unpacked(10, &log).as_str()), (3, "11"), "the blocks do not wait");
        if has_spare {
            [11, 12].into_iter().for_each(|height| spare.push(fills(height, &format!("[{height}]}}\n"))));
            append(&mut log, &mut spare, 12, now);
        }
        [14, 15].into_iter().for_each(|height| append(&mut log, &mut holed, height, now + Duration::from_secs(2)));
        assert_eq!(unpacked(10, &log), if has_spare { "11 12 13" } else { "11 (fills 11..13) 13" });
    }
}

#[test]
fn a_reader_that_misses_records_is_told_for_every_stream() {
    let (now, mut log) = (Instant::now(), Vec::new());
    let mut publisher = pending(10, now);
    for height in 11..=13 {
        publisher.push(fills(height, &format!("[{height}]}}\n")));
        append(&mut log, &mut publisher, height, now);
    }
    assert_eq!(unpacked(11, &log), "12 13");
    log.remove(1);
    assert_eq!(unpacked(10, &log), "11 (diffs 11..13) (statuses 11..13) (fills 11..13) 13");
}

#[test]
fn a_long_gap_is_told_once_to_a_reader_who_begins_anywhere_within_it() {
    let (now, mut log) = (Instant::now(), Vec::new());
    let mut publisher = pending(10, now);
    publisher.push_gap(Gap { stream: Stream::Fills, after: 10, before: 15, cause: Cause::Missing }, now);
    publisher.push(fills(15, "[15]}\n"));
    (11..=15).for_each(|height| append(&mut log, &mut publisher, height, now + Duration::from_secs(2)));
    assert_eq!([unpacked(10, &log), unpacked(12, &log[2..])], ["(fills 10..15) 15", "(fills 12..15) 15"]);
}

#[test]
fn a_block_with_a_broken_event_is_not_repeated_from_another_node() {
    let (now, mut log) = (Instant::now(), Vec::new());
    for events in ["[?,[\"0x3\"]]}\n", "[[\"0x1\"],[\"0x2\"],[\"0x3\"]]}\n"] {
        let mut publisher = pending(10, now);
        publisher.push(fills(11, events));
        append(&mut log, &mut publisher, 11, now);
    }
    assert_eq!(unpacked(10, &log), r#"["0x3"]null"#);
}

#[test]
fn a_damaged_record_does_not_pass_over_fills_that_are_yet_to_come() {
    let (now, mut log) = (Instant::now(), Vec::new());
    let mut publisher = pending(10, now);
    (11..=12).for_each(|height| append(&mut log, &mut publisher, height, now));
    let last_part = log[1].encode(&log[0].head, 20).unwrap().pop();
    let mut unpacker = Unpacker::new(10);
    log.into_iter().chain(join(last_part)).for_each(|record| drop(unpacker.unpack(record)));
    assert_eq!((unpacker.height(), unpacker.through(Stream::Fills)), (12, 10));
}

#[test]
fn racing_publishers_give_each_block_and_event_once() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut head, mut log) = (Head::default(), Vec::new());
        // Each has its last block, and the number of its next fill. A block has three.
        let mut publishers = [(); 2].map(|()| (pending(0, Instant::now()), 0, 3));
        while publishers.iter().any(|&(_, _, fill)| fill < 63) {
            let (pending, height, fill) = &mut publishers[random.usize(..2)];
            let (after, new) = (*height, (*height < 20 && random.bool()).then(|| block(*height + 1)));
            *height += u64::from(new.is_some());
            if *fill / 3 <= *height {
                let cut: Vec<u64> = (*fill..random.u64(*fill..=*fill / 3 * 3 + 3)).collect();
                pending.push(fills(*fill / 3, &format!("{cut:?}}}\n")));
                *fill += cut.len() as u64;
            }
            pending.pass_block(*height);
            pending.settle(&head, &[]);
            let offer = Offer { after, block: new.as_ref(), is_idle: false };
            if let Some(record) = pending.record(&head, &offer, false, Instant::now()) {
                assert_eq!(record.after, head.height);
                log.extend(record.encode(&head, 50).unwrap());
                head = record.head;
            }
        }
        let records = join(log);
        let heights = records.iter().filter_map(|record| Some(record.block.as_ref()?.stamp.height));
        assert!(heights.eq(1..=20), "seed {seed}");
        let events = records.iter().flat_map(|record| &record.pieces).flat_map(|piece| split(&piece.batch));
        let events: Vec<u64> = events.map(|event| event.parse().unwrap()).collect();
        assert_eq!(events, Vec::from_iter(3..63), "seed {seed}");
    }
}

#[test]
fn a_snapshot_keeps_every_detail() {
    fn details(books: &Books) -> Vec<u8> {
        let mut out = format!("{:?} {}", books.stamp, books.knows_untriggered).into_bytes();
        for market in books.iter() {
            let book = market.book.copy();
            out.extend(market.coin.json());
            Side::BOTH.iter().flat_map(|&side| book.orders(side)).for_each(|order| order.put(&market.coin, &mut out));
            market.untriggered.values().for_each(|order| out.extend(&order[..]));
        }
        out
    }
    let node = SimulatedNode::new(&MarketConfig::default());
    (1..100).for_each(|block| drop(node.market().next_block(1_800_000_000_000 + block * 70)));
    for with_untriggered in [true, false] {
        let mut json = Vec::new();
        node.market().write_snapshot(&mut json, with_untriggered).unwrap();
        let mut books = snapshot::read(&json[..]).unwrap();
        books.stamp.time = 7;
        assert_eq!(books.iter().any(|market| !market.untriggered.is_empty()), with_untriggered);
        let copy = BooksCopy::decode(BooksCopy::of(&books).encode().unwrap().into()).unwrap();
        assert!(details(&copy) == details(&books));
    }
}

#[test]
fn a_bad_url_is_refused_and_not_repeated() {
    let check = |url: &str| Access { urls: vec![url.to_owned()], ..Access::default() }.check();
    for good in ["localhost", "nats://[::1]:4222", "tls://user:p%2Fw@example.com", " nats://token@localhost:1/ "] {
        check(good).unwrap();
    }
    for bad in ["", "http://u:hunter2@host", "ws://hunter2@host", "nats://u:1/hunter2@host", "nats://u:hunter2@h:x"] {
        let refusal = format!("{:#}", check(bad).unwrap_err());
        assert!(refusal.starts_with("URL 1 of --nats") && !refusal.contains("hunter2"), "{refusal}");
    }
}
