use super::{BatchAssembler, BlockAssembler, Layout, Paired};
use crate::values::{Height, Item, Stream};

fn line(height: Height) -> bytes::Bytes {
    let time = "2026-01-01T00:00:00.0";
    format!(r#"{{"local_time":"{time}","block_time":"{time}","block_number":{height},"events":[1]}}{}"#, "\n").into()
}

/// What comes of lines with these heights, for a reader who wants those above 10.
fn assembled(layout: Layout, heights: &[Height]) -> String {
    let mut batches = BatchAssembler::new(Stream::Statuses, layout, 10);
    heights.iter().for_each(|&height| batches.push(line(height)));
    let items = std::iter::from_fn(|| batches.pop_through(Height::MAX)).map(|item| match item {
        Item::Batch(batch) => batch.stamp.height.to_string(),
        Item::Gap(gap) => format!("({}..{})", gap.after, gap.before),
    });
    items.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_skip_is_a_gap_once_the_next_line_goes_on_from_it() {
    assert_eq!(assembled(Layout::ByBlock, &[10, 11, 15]), "11");
    assert_eq!(assembled(Layout::ByBlock, &[10, 11, 15, 16, 12, 17]), "11 (11..15) 15 16 17");
}

#[test]
fn a_wrong_height_costs_one_block_however_wrong_it_is() {
    for wrong in [3, 20, 900, 9_000_012, Height::MAX] {
        assert_eq!(assembled(Layout::ByBlock, &[10, 11, wrong, 13, 14]), "11 (11..13) 13 14", "{wrong}");
    }
    assert_eq!(assembled(Layout::Streaming, &[10, 11, 9_000_012, 13, 14]), "(10..14) 11 13");
    assert_eq!(assembled(Layout::Streaming, &[10, 11, 20, 13, 14]), "11 (10..14) 13");
}

#[test]
fn in_streaming_only_a_long_skip_is_a_gap() {
    assert_eq!(assembled(Layout::Streaming, &[10, 11, 76, 142, 143]), "11 (75..142) 76 142");
    assert_eq!(assembled(Layout::Streaming, &[13, 14]), "(10..13) 13");
}

#[test]
fn statuses_outlive_a_gap_in_the_diffs() {
    let mut blocks = BlockAssembler::new(Layout::ByBlock, 10);
    [11, 14, 15].into_iter().for_each(|height| blocks.diffs.push(line(height)));
    (11..=15).for_each(|height| blocks.statuses.push(line(height)));
    let steps = std::iter::from_fn(|| blocks.pop()).map(|step| match step {
        Paired::Block(block) => format!("block {}", block.stamp.height),
        Paired::Statuses(batch) => format!("statuses {}", batch.stamp.height),
        Paired::Gap(gap) => gap.to_string(),
    });
    let gap = "blocks 12 to 13 are missing from node_raw_book_diffs";
    assert_eq!(steps.collect::<Vec<_>>(), ["block 11", gap, "statuses 12", "statuses 13", "block 14", "block 15"]);
}

#[test]
fn a_block_that_is_written_again_with_other_events_repeats_none() {
    let mut batches = BatchAssembler::new(Stream::Fills, Layout::Streaming, 10);
    for (height, event) in [(11, "1"), (11, "?"), (11, "3"), (11, "1"), (11, "2"), (11, "3"), (12, "4")] {
        batches.push(String::from_utf8_lossy(&line(height)).replace("[1]", &format!("[{event}]")).into());
    }
    assert!(matches!(batches.pop_through(11), Some(Item::Gap(gap)) if (gap.after, gap.before) == (10, 12)));
    assert!(matches!(batches.pop_through(11), Some(Item::Batch(batch)) if batch.events == "[1]}\n[?]}\n[3]}\n"));
}

#[test]
fn a_wrong_height_before_the_start_costs_nothing() {
    assert_eq!(assembled(Layout::Streaming, &[7, 8, 9_000_009, 10, 11, 12]), "11");
}
