use std::time::Instant;

use super::{Follower, Input, Output, Phase};
use crate::book::{Level, MAX_IDLE_COINS};
use crate::update::Update;
use crate::values::{Batch, Coin, Decimal, Height, Side, Stamp, Stream};

const USER: &str = "0x00000000000000000000000000000000000000a1";

fn batch(stream: Stream, height: Height, events: &[String]) -> Input {
    let events = format!("[{}]}}\n", events.join(",")).into();
    Input::Batch(Batch { stream, stamp: Stamp { height, time: height * 70 }, events })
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
const DRAINED: Input = Input::Drained { stalled: None };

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
        Output::Update(_) => "other",
        Output::Loaded => "loaded",
        Output::Applied(_) => "applied",
        Output::Events(_) => "events",
        Output::Desync(_) => "desync",
        Output::Lost(_) => "lost",
    };
    outputs.iter().map(name).collect()
}

#[test]
fn levels_are_told_before_the_statuses_come() {
    let mut follower = live_at(10);
    let [diffs, statuses] = block(11, &[diff("X", 1, "5.0", NEW)], &[status("X", 1, "open")]);
    assert_eq!(names(&feed(&mut follower, [diffs])), ["diffs"]);
    assert!(!follower.is_current());
    assert_eq!(names(&feed(&mut follower, [statuses])), ["orders", "statuses", "applied"]);
    assert!(follower.is_current());
}

#[test]
fn a_new_order_with_no_side_waits_for_its_status() {
    let mut follower = live_at(10);
    let sideless = diff("X", 1, "5.0", NEW).replace(r#""side":"B","#, "");
    let [diffs, statuses] = block(11, &[sideless], &[status("X", 1, "open")]);
    assert_eq!(names(&feed(&mut follower, [diffs])), [""; 0]);
    assert_eq!(names(&feed(&mut follower, [statuses])), ["diffs", "orders", "statuses", "applied"]);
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
fn after_a_misfit_only_statuses_are_told_and_each_of_them_once() {
    let mut follower = live_at(10);
    let misfit = || block(11, &[diff("X", 9, "5.0", REMOVE)], &[status("X", 9, "canceled")]);
    assert_eq!(names(&feed(&mut follower, misfit())), ["desync", "statuses", "events"]);
    assert!(matches!(&follower.health().phase, Phase::Recovering(cause) if cause.contains("order 9")));

    assert_eq!(names(&feed(&mut follower, [snapshot(10)])), ["loaded"]);
    assert_eq!(names(&feed(&mut follower, block(11, &[], &[status("X", 9, "canceled")]))), ["applied"]);
    assert_eq!(names(&feed(&mut follower, [DRAINED])), ["reset"]);
    assert_eq!((follower.health().recoveries, follower.health().whole_after), (1, 11));
}

#[test]
fn the_books_never_go_live_below_what_was_told() {
    let mut follower = live_at(10);
    feed(&mut follower, [Input::Gap("a gap".into()), snapshot(9), DRAINED]);
    assert_eq!(follower.health().waiting.as_deref(), Some("waiting for the node to get back to block 10"));
    assert_eq!(names(&feed(&mut follower, block(10, &[], &[]).into_iter().chain([DRAINED]))), ["applied", "reset"]);
}

#[test]
fn a_loss_is_told_once_with_its_cause() {
    let mut follower = live_at(10);
    let lost = || Input::Lost("no snapshots".into());
    assert_eq!(names(&feed(&mut follower, [Input::Gap("a gap".into()), lost(), lost()])), ["desync", "lost"]);
    assert_eq!(follower.health().phase, Phase::Lost("a gap, and no snapshots".into()));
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
