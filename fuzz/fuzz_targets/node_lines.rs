//! A node's lines, through the assembler and the scanner into the books. A line that starts with `S` is one of the
//! statuses, and any other one of the diffs.

#![no_main]

use bytes::Bytes;
use hypergate::book::Books;
use hypergate::domain::{Batch, Height, Stream};
use hypergate::events::{self, Diff, Fill, Misc, Status, Trade, TwapStatus};
use hypergate::source::node::{Assembler, Layout};
use hypergate_fuzz::{assert_json, assert_sound};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for layout in [Layout::ByBlock, Layout::Streaming] {
        let [diffs, statuses] = assemble(input, layout);
        let mut books = Books::default();
        books.knows_untriggered = true;
        for batch in &diffs {
            let statuses = statuses.iter().find(|statuses| statuses.stamp.height == batch.stamp.height);
            // A change that is refused leaves its book as it was, so going on is a fair test.
            apply(&mut books, batch, statuses.map_or(&[], |statuses| &statuses.events));
        }
        assert_sound(&books);
    }
    read_optional_streams(input);
});

/// These skip what they cannot read, so the input is given to each as a list of events.
fn read_optional_streams(events: &[u8]) {
    Trade::pair(&Fill::parse_all(events));
    TwapStatus::parse_all(events);
    let Misc { fundings, ledger } = Misc::parse(events);
    fundings.iter().chain(ledger.iter()).for_each(|(_, json)| assert_json(json));
}

fn assemble(input: &[u8], layout: Layout) -> [Vec<Batch>; 2] {
    let mut assemblers = [Stream::Diffs, Stream::Statuses].map(|stream| Assembler::new(stream, layout, 0));
    for line in input.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n")) {
        let status = line.strip_prefix(b"S");
        assemblers[usize::from(status.is_some())].push(Bytes::copy_from_slice(status.unwrap_or(line)));
    }
    assemblers.map(|mut assembler| {
        assembler.flush_through(Height::MAX);
        let batches = Vec::from(assembler.ready);
        assert!(batches.is_sorted_by(|earlier, later| earlier.stamp.height < later.stamp.height));
        batches
    })
}

fn apply(books: &mut Books, batch: &Batch, statuses: &[u8]) -> Option<()> {
    let (mut respelled_diffs, mut respelled_statuses) = Default::default();
    let statuses: Vec<Status> = events::parse(statuses, &mut respelled_statuses).unwrap_or_default();
    for status in &statuses {
        let mut order = Vec::new();
        status.order.put_whole(&mut order);
        [&order, status.hash(), status.builder(), status.word()].into_iter().for_each(assert_json);
    }
    let mut diffs: Vec<Diff> = events::parse(&batch.events, &mut respelled_diffs).ok()?;
    Diff::take_sides(&mut diffs, &statuses);
    let applied = books.apply(batch.stamp, &diffs).ok()?;
    books.describe(&applied, &statuses).ok().map(drop)
}
