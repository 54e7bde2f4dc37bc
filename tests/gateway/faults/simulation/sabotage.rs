//! Breaks the promise on purpose, between a gateway and a client, to show that the client notices.

use serde_json::Value;

/// The message of events that is dropped or repeated. An earlier one could be a fresh start's.
const VICTIM: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    DropABatch,
    RepeatABatch,
    SwapTwoEvents,
    SwallowGaps,
    /// Each status claims one block more.
    RunAhead,
}

pub struct Saboteur {
    sabotage: Option<Sabotage>,
    batches: usize,
}

impl Saboteur {
    pub fn new(sabotage: Option<Sabotage>) -> Self {
        Self { sabotage, batches: 0 }
    }

    /// What the client gets in place of the message.
    pub fn tamper(&mut self, mut message: Value) -> Vec<Value> {
        let is_batch = message.get("block_height").is_some();
        self.batches += usize::from(is_batch);
        let is_victim = is_batch && self.batches == VICTIM;
        match (self.sabotage, message["channel"].as_str()) {
            (Some(Sabotage::DropABatch), _) if is_victim => return Vec::new(),
            (Some(Sabotage::RepeatABatch), _) if is_victim => return vec![message; 2],
            (Some(Sabotage::SwapTwoEvents), Some("allFills")) => {
                message["fills"].as_array_mut().unwrap().rotate_left(1)
            }
            (Some(Sabotage::SwallowGaps), Some("feedGap")) => return Vec::new(),
            (Some(Sabotage::RunAhead), Some("feedStatus")) => {
                let height = &mut message["data"]["block_height"];
                *height = height.as_u64().map(|height| height + 1).into();
            }
            _ => {}
        }
        vec![message]
    }
}
