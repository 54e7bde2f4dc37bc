use std::time::Instant;

use super::{Follower, Input, Output, Phase, Timing};
use crate::book::{Level, MAX_IDLE_COINS};
use crate::update::Update;
use crate::values::{Batch, Cause, Coin, Decimal, Gap, Height, Part, Side, Stamp, Stream};

const USER: &str = "0x00000000000000000000000000000000000000a1";

fn batch(stream: Stream, height: Height, events: &[String]) -> Input {
    let events = format!("[{}]}}\n", events.join(",")).into();
    Input::Batch(Batch { stream, stamp: Stamp::new(height, height * 70), events })
}

fn diff(coin: &str, oid: u64, px: &str, change: &str) -> String {
    format!(r#"{{"user":"{USER}","oid":{oid},"coin":"{coin}","side":"B","px":"{px}","raw_book_diff":{change}}}"#)
}

fn status(coin: &str, oid: u64, word: &str) -> String {
    let order = format!(r#"{{"coin":"{coin}","side":"A","limitPx":"1.0","sz":"1.0","oid":{oid}}}"#);
    format!(r#"{{"time":"2026-01-01T00:00:00","user":"{USER}","status":"{word}","order":{order}}}"#)
}

const NEW: &str = r#"{"new":{"sz":"1.0"}}"#;
const REMOVE: &str = r#""remove""#;
const DRAINED: Input = Input::DRAINED;

fn gap() -> Input {
    Input::Gap(Gap { stream: Stream::Diffs, after: 10, before: 13, cause: Cause::Missing })
}

fn snapshot(height: Height) -> Input {
    Input::Snapshot(Box::new(crate::snapshot::read(format!("[{height},[]]").as_bytes()).unwrap()))
}

fn feed(follower: &mut Follower, inputs: impl IntoIterator<Item = Input>) -> Vec<Output> {
    inputs.into_iter().flat_map(|input| follower.step(input, Instant::now())).collect()
}

fn block(height: Height, diffs: &[String], statuses: &[String]) -> [Input; 2] {
    [batch(Stream::Diffs, height, diffs), batch(Stream::Statuses, height, statuses)]
}

fn live_at(height: Height) -> Follower {
    let mut follower = Follower::new(Instant::now());
    feed(&mut follower, [snapshot(height), DRAINED]);
    follower
}

fn names(outputs: &[Output]) -> Vec<&'static str> {
    let name = |output: &Output| match output {
        Output::Update(Update::Reset(_)) => "reset",
        Output::Update(Update::Diffs(_)) => "diffs",
        Output::Update(Update::Orders(_)) => "orders",
        Output::Update(Update::Statuses(_)) => "statuses",
        Output::Update(Update::Stale(_)) => "stale",
        Output::Update(Update::Resynced(_)) => "resynced",
        Output::Update(Update::Gap(_)) => "gap",
        Output::Update(_) => "other",
        Output::Timed(Timing::Early, Update::Reset(_)) => "early reset",
        Output::Timed(Timing::Early, Update::Orders(_)) => "early orders",
        Output::Timed(..) | Output::Part(_) => "timed",
        Output::Loaded => "loaded",
        Output::Block { is_faulty: false, .. } => "block",
        Output::Block { is_faulty: true, .. } => "faulty block",
        Output::Events(_) => "events",
        Output::Desync(_) => "desync",
        Output::Lost(_) => "lost",
    };
    outputs.iter().filter(|output| !matches!(output, Output::Update(Update::Progress(..)))).map(name).collect()
}

#[test]
fn levels_are_told_before_the_statuses_come() {
    let mut follower = live_at(10);
    let [diffs, statuses] = block(11, &[diff("X", 1, "5.0", NEW)], &[status("X", 1, "open")]);
    assert_eq!(names(&feed(&mut follower, [diffs])), ["diffs"]);
    assert!(!follower.is_current());
    assert_eq!(names(&feed(&mut follower, [statuses])), ["orders", "statuses", "block"]);
    assert!(follower.is_current());
}

#[test]
fn a_new_order_with_no_side_waits_for_its_status() {
    let mut follower = live_at(10);
    let sideless = diff("X", 1, "5.0", NEW).replace(r#""side":"B","#, "");
    let [diffs, statuses] = block(11, &[sideless], &[status("X", 1, "open")]);
    assert_eq!(names(&feed(&mut follower, [diffs])), [""; 0]);
    assert_eq!(names(&feed(&mut follower, [statuses])), ["diffs", "orders", "statuses", "block"]);
    assert!(follower.books().get(&Coin::named("X")).unwrap().book.best(Side::Ask).is_some());
}

#[test]
fn level_changes_are_net_of_orders_that_came_and_went() {
    let mut follower = live_at(10);
    let came_and_went = |coin| [diff(coin, 1, "5.0", NEW), diff(coin, 1, "5.0", REMOVE)];
    let stayed = [diff("X", 2, "4.0", NEW), diff("X", 3, "4.0", NEW)];
    let outputs = feed(&mut follower, block(11, &[came_and_went("X"), came_and_went("Y"), stayed].concat(), &[]));
    let Output::Update(Update::Diffs(diffs)) = &outputs[0] else { panic!("no diffs") };

    let [x, y] = ["X", "Y"].map(|coin| diffs.get(&Coin::named(coin)).unwrap());
    let [px, sz] = ["4", "2"].map(|number| Decimal::parse(number).unwrap());
    let changes: Vec<_> = x.level_changes().iter().map(|change| (change.was, change.now)).collect();
    assert_eq!(changes, [(Level::empty(px), Level { px, sz, n: 2 })]);
    assert_eq!((x.levels_sequence(), y.levels_sequence()), (Some(1), None));
    assert!(x.was_empty());
}

#[test]
fn where_blocks_may_have_been_lost_a_misfit_stops_all_books_and_no_status() {
    let mut follower = live_at(10);
    let misfit = block(11, &[diff("X", 9, "5.0", REMOVE)], &[status("X", 9, "canceled")]);
    assert_eq!(names(&feed(&mut follower, misfit)), ["desync", "statuses", "faulty block"]);
    assert!(matches!(&follower.health().phase, Phase::Recovering(cause) if cause.contains("order 9")));
    let next = block(12, &[diff("Y", 1, "5.0", NEW)], &[status("Y", 1, "open")]);
    assert_eq!(names(&feed(&mut follower, next)), ["statuses", "block"]);

    assert_eq!(names(&feed(&mut follower, [snapshot(12), DRAINED])), ["loaded", "reset"]);
    assert_eq!((follower.health().recoveries, follower.books().resynced_at), (1, 12));
}

#[test]
fn between_proven_blocks_a_bad_event_costs_only_its_own_coin() {
    let unreadable = status("X", 2, "open").replace(r#""limitPx":"1.0""#, r#""limitPx":null"#);
    for (bad_diff, bad_status) in
        [(REMOVE, None), (r#"{"frozen":{}}"#, None), (NEW, Some(unreadable)), (NEW, Some("?".into()))]
    {
        let mut follower = live_at(10);
        let [x, y] = ["X", "Y"].map(Coin::named);
        feed(&mut follower, [Input::Proven(true)].into_iter().chain(block(11, &[diff("X", 1, "5.0", NEW)], &[])));
        let diffs = [diff("X", 2, "5.0", bad_diff), diff("Y", 3, "5.0", NEW)];
        let statuses: Vec<_> = [status("Y", 3, "open")].into_iter().chain(bad_status).collect();
        let outputs = feed(&mut follower, block(12, &diffs, &statuses));
        assert!(names(&outputs).contains(&"stale"), "{bad_diff}");
        assert_eq!((&follower.health().phase, &follower.health().stale[..]), (&Phase::Live, &[x.clone()][..]));

        let diffs = [diff("X", 4, "5.0", NEW), diff("Y", 5, "5.0", NEW)];
        let outputs = feed(&mut follower, block(13, &diffs, &[]));
        let Output::Update(Update::Diffs(diffs)) = &outputs[0] else { panic!("no diffs") };
        assert!(diffs.get(&x).is_none() && diffs.get(&y).is_some());

        let sequence = follower.books().get(&x).unwrap().orders_sequence;
        assert_eq!(names(&feed(&mut follower, [snapshot(13)])), ["resynced", "loaded"]);
        assert_eq!(follower.books().get(&x).unwrap().orders_sequence, sequence + 1);
        assert_eq!((follower.books().get(&y).unwrap().book.len(), follower.health().stale.len()), (2, 0));
    }
}

#[test]
fn an_unreadable_status_of_no_resting_order_is_only_a_loss() {
    let statuses = [status("X", 1, "rejected"), r#"{"order":7}"#.into(), status("X", 2, "rejected")];
    let outputs = feed(&mut live_at(10), block(11, &[], &statuses));
    assert_eq!(names(&outputs), ["diffs", "orders", "statuses", "faulty block"]);
    let Output::Update(update @ Update::Statuses(told)) = &outputs[3] else { panic!("no statuses") };
    assert_eq!((told.all().len(), update.loss().map(|gap| (gap.after, gap.before))), (2, Some((10, 12))));
}

#[test]
fn blocks_that_a_snapshot_has_already_give_only_their_events() {
    let mut follower = live_at(10);
    feed(&mut follower, [gap(), snapshot(13), DRAINED]);
    let passed = block(13, &[diff("X", 9, "5.0", REMOVE)], &[status("X", 9, "canceled")]);
    assert_eq!(names(&feed(&mut follower, passed)), ["statuses", "block"]);
    assert!(follower.is_current());
}

#[test]
fn fills_that_were_reported_lost_do_not_come_after_later_ones() {
    let mut follower = live_at(20);
    let hole = Input::Gap(Gap { stream: Stream::Fills, after: 10, before: 15, cause: Cause::Missing });
    feed(&mut follower, [hole]);
    let told = [12, 16, 13].map(|height| feed(&mut follower, [batch(Stream::Fills, height, &[])]).len());
    assert_eq!(told, [2, 2, 0]);
}

#[test]
fn a_loss_is_told_once_with_its_cause() {
    let mut follower = live_at(10);
    let lost = || Input::Lost("no snapshots".into());
    assert_eq!(names(&feed(&mut follower, [gap(), lost(), lost()])), ["gap", "events", "desync", "lost"]);
    let cause = "blocks 11 to 12 are missing from node_raw_book_diffs, and no snapshots";
    assert_eq!(follower.health().phase, Phase::Lost(cause.into()));
}

#[test]
fn idle_coins_are_forgotten_unless_they_are_recent_or_leased() {
    let mut follower = live_at(0);
    let resting = [diff("resting", 1, "1.0", NEW)];
    feed(&mut follower, block(1, &resting, &[status("leased", 2, "rejected"), status("idle", 3, "rejected")]));
    let _lease = follower.books().get(&Coin::named("leased")).unwrap().lease();

    let mut delisted = 0;
    for height in 2..26 {
        let statuses: Vec<_> = (0..1_000).map(|n| status(&format!("#{height}{n:03}"), n, "rejected")).collect();
        for output in feed(&mut follower, block(height, &[], &statuses)) {
            if let Output::Update(Update::Delisted(coins)) = output {
                delisted += coins.len();
            }
        }
    }
    let is_listed = |name| follower.books().get(&Coin::named(name)).is_some();
    assert_eq!(["resting", "leased", "#6000", "#5999", "idle"].map(is_listed), [true, true, true, false, false]);
    assert_eq!((follower.books().iter().count(), delisted), (MAX_IDLE_COINS + 2, 4_001));
}

/// The first part of block 11.
fn part(diffs: &[String], statuses: &[String]) -> Input {
    let mut part = Part { stamp: Stamp::new(11, 0), after: 10, ..Part::default() };
    for (stream, events) in [(Stream::Diffs, diffs), (Stream::Statuses, statuses)] {
        part.texts[stream].1 = format!("[{}]}}\n", events.join(",")).into();
    }
    Input::Part(part.into())
}

/// The oids of the diffs and of the statuses that early subscribers of the books are told.
fn told_early(outputs: &[Output]) -> [Vec<u64>; 2] {
    let mut told = [Vec::new(), Vec::new()];
    for output in outputs {
        if let Output::Timed(Timing::Early, Update::Orders(orders)) = output {
            told[0].extend(orders.diffs.all().iter().map(|diff| diff.oid));
            told[1].extend(orders.statuses().all().iter().map(|status| status.order.oid()));
        }
    }
    told
}

#[test]
fn a_new_order_and_its_status_wait_for_each_other_until_a_later_pair_shows_that_there_is_none() {
    let (new, open) = (|oid| diff("X", oid, "5.0", NEW), |oid| status("X", oid, "open"));
    for (diffs, statuses, told) in [
        (vec![new(1), new(2)], vec![open(1)], [vec![1], vec![1]]),
        (vec![new(1)], vec![status("X", 9, "rejected"), open(1), open(2)], [vec![1], vec![9, 1]]),
        (vec![new(1), new(3)], vec![open(2), open(3)], [vec![1, 3], vec![2, 3]]),
    ] {
        assert_eq!(told_early(&feed(&mut live_at(10), [part(&diffs, &statuses)])), told);
    }
}

#[test]
fn a_part_that_would_cross_a_book_waits_for_the_rest() {
    let (bid, ask) = (diff("X", 1, "5.0", NEW), diff("X", 2, "4.0", NEW).replace(r#""B""#, r#""A""#));
    let (diffs, statuses) = ([bid, ask, diff("X", 1, "5.0", REMOVE)], [1, 2].map(|oid| status("X", oid, "open")));
    let mut follower = live_at(10);
    assert!(told_early(&feed(&mut follower, [part(&diffs[..2], &statuses)])).iter().all(Vec::is_empty));
    assert_eq!(told_early(&feed(&mut follower, block(11, &diffs, &statuses))), [vec![1, 2, 1], vec![1, 2]]);
}

#[test]
fn parts_that_the_block_does_not_bear_out_cost_only_the_early_subscribers_a_reset() {
    let mut follower = live_at(10);
    feed(&mut follower, [part(&[diff("X", 1, "5.0", NEW)], &[status("X", 1, "open")])]);
    let told = names(&feed(&mut follower, block(11, &[diff("X", 1, "6.0", NEW)], &[status("X", 1, "open")])));
    assert!(told.contains(&"early reset") && !told.contains(&"desync"), "{told:?}");
    assert!(follower.is_current());
}

#[test]
fn blocks_with_no_lines_are_a_gap_once_a_diff_does_not_fit() {
    let outputs = feed(&mut live_at(10), block(14, &[diff("X", 1, "5.0", REMOVE)], &[]));
    let is_told = |output: &Output| {
        matches!(output, Output::Update(Update::Gap(Gap { stream: Stream::Fills, after: 10, before: 14, .. })))
    };
    assert!(outputs.iter().any(is_told));
}
