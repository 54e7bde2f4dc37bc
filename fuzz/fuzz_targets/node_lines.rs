//! A node's lines, through the assembler and the follower into the books. A line that starts with `S` is one of the
//! statuses, and any other one of the diffs.

#![no_main]

use std::time::Instant;

use bytes::Bytes;
use hypergate_core::book::Books;
use hypergate_core::events::{self, Misc, Status};
use hypergate_core::lines::{BatchAssembler, Layout};
use hypergate_core::update::Update;
use hypergate_core::{Batch, Follower, Height, Input, Item, Stamp, Stream};
use hypergate_fuzz::{assert_json, assert_sound};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for layout in [Layout::ByBlock, Layout::Streaming] {
        let [diffs, statuses] = assemble(input, layout);
        statuses.iter().for_each(|batch| check_statuses(&batch.events));
        follow(diffs, &statuses);
    }
    read_optional_streams(input);
});

fn assemble(input: &[u8], layout: Layout) -> [Vec<Batch>; 2] {
    let mut assemblers = [Stream::Diffs, Stream::Statuses].map(|stream| BatchAssembler::new(stream, layout, 0));
    for line in input.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n")) {
        let status = line.strip_prefix(b"S");
        assemblers[usize::from(status.is_some())].push(Bytes::copy_from_slice(status.unwrap_or(line)));
    }
    assemblers.map(|mut assembler| {
        assembler.flush_through(Height::MAX);
        let items = std::iter::from_fn(|| assembler.pop_through(Height::MAX));
        let batches: Vec<_> =
            items.filter_map(|item| if let Item::Batch(batch) = item { Some(batch) } else { None }).collect();
        assert!(batches.is_sorted_by(|earlier, later| earlier.stamp.height < later.stamp.height));
        batches
    })
}

fn check_statuses(text: &[u8]) {
    for status in events::parse::<Status>(text, &mut Vec::new()).unwrap_or_default() {
        let mut order = Vec::new();
        status.order.put_whole(&mut order);
        [&order, status.hash(), status.builder(), status.word()].into_iter().for_each(assert_json);
    }
}

fn follow(diffs: Vec<Batch>, statuses: &[Batch]) {
    let (mut books, now) = (Books::default(), Instant::now());
    books.knows_untriggered = true;
    let mut follower = Follower::new(now);
    follower.step(Input::Snapshot(books.into()), now);
    follower.step(Input::DRAINED, now);
    follower.step(Input::Proven(true), now);
    for diffs in diffs {
        let stamp = diffs.stamp;
        let statuses = statuses.iter().find(|statuses| statuses.stamp.height == stamp.height);
        let events = statuses.map(|statuses| statuses.events.clone()).unwrap_or_default();
        follower.step(Input::Batch(diffs), now);
        follower.step(Input::Batch(Batch { stream: Stream::Statuses, stamp, events }), now);
    }
    // Even a diff that is refused must leave its book sound.
    assert_sound(follower.books());
}

/// These skip what they cannot read, so the input is given to each as a list of events.
fn read_optional_streams(events: &[u8]) {
    for stream in Stream::OPTIONAL {
        Update::of_events(&Batch { stream, stamp: Stamp::default(), events: Bytes::copy_from_slice(events) });
    }
    let Misc { fundings, ledger, .. } = Misc::parse(events);
    fundings.iter().chain(ledger.iter()).for_each(|(_, json)| assert_json(json));
}
