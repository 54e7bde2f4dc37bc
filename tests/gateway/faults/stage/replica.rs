//! A client's copy of one book. It panics at the first message that leaves it unlike the model.

use std::collections::BTreeMap;

use hypergate_simulator::Stream;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::model::{Model, Moment};
use crate::harness::{Mirror, Node, Queue};

const L2_DEPTH: usize = 20;
const SIDES: [&str; 2] = ["B", "A"];

/// For bids and asks, each price's size and order count.
type Levels = [BTreeMap<Decimal, (Decimal, u64)>; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    L4,
    L2,
    L2Diff,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::L4, Self::L2, Self::L2Diff];

    fn channel(self) -> &'static str {
        match self {
            Self::L4 => "l4Book",
            Self::L2 => "l2Book",
            Self::L2Diff => "l2BookDiff",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Nothing has come since subscribing.
    Joining,
    Resuming,
    /// Messages may still lack their checksum.
    Replaying,
    Live,
}

pub struct Replica {
    pub kind: Kind,
    pub height: u64,
    pub snapshots: usize,
    /// How often `fromHeight` was answered with `Updates`.
    pub resumes: usize,
    pub checksums: usize,
    coin: &'static str,
    wants_checksum: bool,
    phase: Phase,
    mirror: Mirror,
    levels: Levels,
    early: EarlyBlock,
}

/// What an early client has had of its last block.
#[derive(Default)]
struct EarlyBlock {
    is_from_snapshot: bool,
    diffs: usize,
    statuses: Vec<(Value, Value)>,
}

impl Replica {
    pub fn new(kind: Kind, coin: &'static str, wants_checksum: bool) -> Self {
        let (height, snapshots, resumes, checksums, mirror, levels, early) = Default::default();
        let (wants_checksum, phase) = (wants_checksum && kind != Kind::L2, Phase::Joining);
        Self { kind, height, snapshots, resumes, checksums, coin, wants_checksum, phase, mirror, levels, early }
    }

    /// For a new connection. It resumes only if it has something to resume from.
    pub fn subscription(&mut self, resumes: bool) -> Value {
        let mut subscription = json!({"type": self.kind.channel(), "coin": self.coin});
        if self.wants_checksum {
            subscription["checksum"] = true.into();
        }
        self.phase = if resumes && self.snapshots > 0 { Phase::Resuming } else { Phase::Joining };
        if self.phase == Phase::Resuming {
            subscription["fromHeight"] = self.height.into();
        }
        subscription
    }

    pub fn take(&mut self, message: &Value, model: &Model) {
        assert_eq!(message["channel"], self.kind.channel(), "{message}");
        let data = &message["data"];
        let (snapshot, updates) = (data.get("Snapshot"), data.get("Updates"));
        let body = snapshot.or(updates).unwrap_or(data);
        let height = body["block_height"].as_u64().unwrap();
        let moment = model.at(height);

        if updates.is_some() {
            self.check_continuity(height, model);
            self.resumes += usize::from(self.phase == Phase::Resuming);
        } else if matches!(self.phase, Phase::Replaying | Phase::Live) {
            assert!(height >= self.height, "a whole book of block {height} came after block {}", self.height);
        }
        let entry = if self.kind == Kind::L2Diff && updates.is_some() { &body["book_diffs"][0] } else { body };
        match self.kind {
            Kind::L4 => self.take_orders(data, &moment, model),
            Kind::L2 => self.check_top(body, &moment),
            Kind::L2Diff => self.take_levels(entry, snapshot.is_some(), &moment),
        }
        let may_be_replayed = updates.is_some() && self.phase != Phase::Live;
        let is_replayed = may_be_replayed && entry.get("checksum").is_none();
        if !is_replayed {
            let expected = self.wants_checksum.then(|| Value::from(self.checksum()));
            assert_eq!(entry.get("checksum"), expected.as_ref(), "{:?}'s checksum at block {height}", self.kind);
            self.checksums += usize::from(self.wants_checksum);
        }
        self.phase = if is_replayed { Phase::Replaying } else { Phase::Live };
        (self.height, self.snapshots) = (height, self.snapshots + usize::from(snapshot.is_some()));
    }

    /// For an early client, whose message may be of part of a block. Returns whether an earlier one was of the same.
    pub fn take_early(&mut self, message: &Value, model: &Model) -> bool {
        let data = &message["data"];
        let (snapshot, updates) = (data.get("Snapshot"), data.get("Updates"));
        let body = snapshot.or(updates).unwrap();
        let height = body["block_height"].as_u64().unwrap();
        let is_continued = updates.is_some() && height == self.height;
        if updates.is_some() && !is_continued {
            self.check_whole(model);
            self.check_continuity(height, model);
        }
        if !is_continued {
            self.early = EarlyBlock { is_from_snapshot: snapshot.is_some(), ..EarlyBlock::default() };
        }

        let entry = if self.kind == Kind::L2Diff && updates.is_some() { &body["book_diffs"][0] } else { body };
        match (self.kind, updates) {
            (Kind::L4, None) => self.take_orders(data, &model.at(height), model),
            (Kind::L4, Some(updates)) => self.take_early_orders(updates, &model.at(height)),
            _ => self.apply_levels(entry, snapshot.is_some()),
        }
        let [bids, asks] = if self.kind == Kind::L4 { totals(&self.mirror.queue) } else { self.levels.clone() };
        let best = bids.last_key_value().zip(asks.first_key_value());
        assert!(best.is_none_or(|((bid, _), (ask, _))| bid < ask), "the book is crossed in block {height}");
        assert_eq!(entry.get("checksum"), self.wants_checksum.then(|| Value::from(self.checksum())).as_ref());

        (self.height, self.phase) = (height, Phase::Live);
        is_continued
    }

    fn take_early_orders(&mut self, updates: &Value, moment: &Moment) {
        let [diffs, statuses] = ["book_diffs", "order_statuses"].map(|key| updates[key].as_array().unwrap());
        let opens = |status: &&Value| status["status"] == "open" || status["status"] == "triggered";
        for diff in diffs {
            self.mirror.apply(diff);
            let is_own = |status: &Value| status["order"]["oid"] == diff["oid"];
            let needs_status =
                diff["raw_book_diff"].get("new").is_some() && moment.statuses(self.coin).filter(opens).any(is_own);
            assert!(!needs_status || statuses.iter().any(is_own), "{diff} came without its status");
        }
        self.early.statuses.extend(statuses.iter().map(gist));
        self.early.diffs += diffs.len();
    }

    /// An early client's last block is over, so its parts together must be all of it.
    fn check_whole(&self, model: &Model) {
        let (height, moment) = (self.height, model.at(self.height));
        if self.kind == Kind::L2Diff {
            return assert_eq!(self.levels, totals(moment.queue(self.coin)), "early l2BookDiff at block {height}");
        }
        assert_eq!(&self.mirror.queue, moment.queue(self.coin), "early l4Book at block {height}");
        if !self.early.is_from_snapshot && !model.damage().malformed_statuses.contains(&height) {
            let diffs = Node::events(&moment.block, Stream::BookDiffs);
            assert_eq!(self.early.diffs, diffs.iter().filter(|diff| diff["coin"] == self.coin).count());
            assert_eq!(self.early.statuses, Vec::from_iter(moment.statuses(self.coin).map(gist)), "block {height}");
        }
    }

    /// The blocks that brought no message must have had nothing to tell.
    fn check_continuity(&self, height: u64, model: &Model) {
        assert!(self.phase != Phase::Joining, "Updates came before a Snapshot");
        assert!(height > self.height, "block {height} came after block {}", self.height);
        for skipped in self.height + 1..height {
            let moment = model.at(skipped);
            if self.kind == Kind::L4 {
                assert_eq!(&self.mirror.queue, moment.queue(self.coin), "block {skipped} was skipped");
                let unreadable = usize::from(model.damage().malformed_statuses.contains(&skipped));
                assert!(
                    moment.statuses(self.coin).count() <= unreadable,
                    "the statuses of block {skipped} were skipped"
                );
            } else if self.phase != Phase::Resuming {
                assert_eq!(self.levels, totals(moment.queue(self.coin)), "block {skipped} was skipped");
            }
        }
    }

    fn take_orders(&mut self, data: &Value, moment: &Moment, model: &Model) {
        let height = moment.block.height;
        self.mirror.take(data);
        assert_eq!(&self.mirror.queue, moment.queue(self.coin), "l4Book at block {height}");
        if let Some(statuses) = data["Updates"]["order_statuses"].as_array() {
            assert_eq!(data["Updates"]["time"], moment.block.time_ms, "the time of block {height}");
            let is_whole = statuses.iter().map(gist).eq(moment.statuses(self.coin).map(gist));
            assert!(is_whole || model.damage().malformed_statuses.contains(&height), "statuses of block {height}");
            return;
        }
        for (side, expected) in moment.orders(self.coin).into_iter().enumerate() {
            for (order, entry) in data["Snapshot"]["levels"][side].as_array().unwrap().iter().zip(expected) {
                let mut fields = order.as_object().unwrap().iter().filter(|(key, _)| *key != "user");
                assert!(fields.all(|(key, value)| entry[1][key] == *value), "at block {height}, {order} for {entry}");
            }
        }
    }

    fn check_top(&self, body: &Value, moment: &Moment) {
        let [bids, asks] = totals(moment.queue(self.coin));
        let expected: [Vec<_>; 2] =
            [bids.into_iter().rev().take(L2_DEPTH).collect(), asks.into_iter().take(L2_DEPTH).collect()];
        let sent = [0, 1].map(|side| read_levels(&body["levels"][side]).collect::<Vec<_>>());
        assert_eq!(sent, expected, "l2Book at block {}", moment.block.height);
    }

    fn apply_levels(&mut self, entry: &Value, is_snapshot: bool) {
        for (side, levels) in self.levels.iter_mut().enumerate() {
            levels.retain(|_, _| !is_snapshot);
            levels.extend(read_levels(&entry["levels"][side]));
            levels.retain(|_, &mut (_, count)| count > 0);
        }
    }

    fn take_levels(&mut self, entry: &Value, is_snapshot: bool, moment: &Moment) {
        self.apply_levels(entry, is_snapshot);
        assert_eq!(self.levels, totals(moment.queue(self.coin)), "l2BookDiff at block {}", moment.block.height);
    }

    /// From scratch, by the definition that clients are given.
    fn checksum(&self) -> u32 {
        let mut texts = Vec::new();
        for ((side, orders), levels) in SIDES.iter().zip(&self.mirror.queue).zip(&self.levels) {
            for queue in orders.chunk_by(|one, next| one.px == next.px) {
                let members: String = queue.iter().map(|order| format!(":{}:{}", order.oid, order.sz)).collect();
                texts.push(format!("{side}:{}{members}", queue[0].px));
            }
            texts.extend(levels.iter().map(|(px, (sz, count))| format!("{side}:{px}:{sz}:{count}")));
        }
        texts.iter().fold(0, |sum, text| sum.wrapping_add(crc32fast::hash(text.as_bytes())))
    }
}

fn gist(status: &Value) -> (Value, Value) {
    (status["order"]["oid"].clone(), status["status"].clone())
}

/// The numbers keep their spelling.
fn read_levels(levels: &Value) -> impl Iterator<Item = (Decimal, (Decimal, u64))> {
    let number = |text: &Value| text.as_str().unwrap().parse().unwrap();
    let levels = levels.as_array().unwrap().iter();
    levels.map(move |level| (number(&level["px"]), (number(&level["sz"]), level["n"].as_u64().unwrap())))
}

fn totals(queue: &Queue) -> Levels {
    let mut levels = Levels::default();
    for (orders, levels) in queue.iter().zip(&mut levels) {
        for order in orders.iter().filter(|order| order.sz != "0.0") {
            let (size, count) = levels.entry(order.px.parse().unwrap()).or_default();
            (*size, *count) = (*size + order.sz.parse::<Decimal>().unwrap(), *count + 1);
        }
    }
    levels
}
