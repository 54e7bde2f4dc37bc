//! A client that does not wait for the ends of blocks. It has one book, and all fills.

use fastrand::Rng;
use hypergate_channels::status::OnGap;
use hypergate_simulator::Stream;
use serde_json::{Value, json};

use super::deployment::Connects;
use super::shared::Shared;
use crate::faults::stage::{COINS, Kind, Model, Replica};
use crate::harness::Node;

pub async fn run(channel: &str, mut rng: Rng, shared: &Shared<'_, impl Connects>) {
    let kind = if channel == "l4Book" { Kind::L4 } else { Kind::L2Diff };
    let mut replica = Replica::new(kind, rng.choice(COINS).unwrap(), rng.bool());
    while replica.height < shared.goal.get() {
        let mut connection = shared.connect(OnGap::Keep, &mut rng).await;
        let mut book = replica.subscription(false);
        book["early"] = true.into();
        for subscription in [json!({"type": "feedStatus"}), json!({"type": "allFills", "early": true}), book] {
            connection.subscribe(subscription).await;
        }

        let (stay, mut fills) = (rng.usize(5..80), FillOrder::default());
        for _ in (0..).take_while(|&turn| turn < stay || shared.ending.is_cancelled()) {
            let message = match connection.next().await {
                Ok(message) => message,
                Err(code) => {
                    shared.note_close(code, shared.is_flooded);
                    break;
                }
            };
            if message["channel"] == channel {
                let is_continued = replica.take_early(&message, &shared.model);
                shared.tally.add("early messages of a block's part", is_continued.into());
            } else if let Some(sent) = message["fills"].as_array() {
                sent.iter().for_each(|fill| fills.take(fill, &shared.model));
                shared.tally.add("early events", sent.len());
            } else if message["channel"] == "feedGap" && message["data"]["stream"] == "fills" {
                fills.gap_end = fills.gap_end.max(message["data"]["before"].as_u64().unwrap());
            }
            if replica.height >= shared.goal.get() {
                break;
            }
        }
    }
}

/// Each fill on one connection is the one after the last, unless a gap was told.
#[derive(Default)]
struct FillOrder {
    /// Its block, and its place in that.
    last: Option<(u64, usize)>,
    gap_end: u64,
}

impl FillOrder {
    fn take(&mut self, fill: &Value, model: &Model) {
        let (first, last) = (model.ago(usize::MAX).block.height, model.ago(0).block.height);
        let of_block = |height| {
            let fills = Node::events(&model.at(height).block, Stream::Fills).into_iter().enumerate();
            fills.map(move |(place, fill)| ((height, place), fill))
        };
        let all = (self.last.map_or(first, |(height, _)| height)..=last).flat_map(of_block);
        for (place, expected) in all.filter(|(place, _)| Some(*place) > self.last) {
            if expected == *fill {
                self.last = Some(place);
                return;
            }
            assert!(self.last.is_none() || place.0 < self.gap_end, "an early fill of block {} is missing", place.0);
        }
        panic!("an early fill came twice, or out of order: {fill}");
    }
}
