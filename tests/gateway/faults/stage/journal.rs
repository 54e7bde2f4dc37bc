//! A client's account of one feed of events. It panics at the first message that breaks the promise.

use hypergate_simulator::Stream;
use serde_json::Value;

use super::feed::{Feed, Form};
use super::model::Model;

/// What a client resumes from.
#[derive(Clone, Copy, Debug)]
pub enum Since {
    /// The height of its last message of events.
    LastMessage,
    /// The `block_height` of its last status, if that is later.
    Status,
    /// The time of that same block.
    Time,
}

pub struct Journal {
    pub feed: Feed,
    pub received: usize,
    /// Events that did not come, and lay within a gap.
    pub missed: usize,
    model: Model,
    /// Each event up to this block has come, or was reported missing. `None` until a fresh start has shown its place.
    position: Option<u64>,
    last_message: Option<u64>,
    resumed_from: Option<u64>,
    /// The node's height when the acknowledgement came. A fresh start is from no later block.
    acknowledged_at: Option<u64>,
    /// Those that this connection was told of.
    gaps: Vec<(u64, u64)>,
}

impl Journal {
    /// For the events after the block `start`.
    pub fn new(feed: Feed, model: Model, start: u64) -> Self {
        let (received, missed, resumed_from, acknowledged_at, gaps) = Default::default();
        let (position, last_message) = (Some(start), Some(start));
        Self { feed, received, missed, model, position, last_message, resumed_from, acknowledged_at, gaps }
    }

    pub fn position(&self) -> Option<u64> {
        self.position
    }

    pub fn resumed_from(&self) -> Option<u64> {
        self.resumed_from
    }

    pub fn start_afresh(&mut self) {
        (self.position, self.last_message) = (None, None);
    }

    /// For a new connection.
    pub fn subscription(&mut self, since: Since) -> Value {
        if let Since::LastMessage = since {
            self.position = self.last_message.or(self.position);
        }
        (self.resumed_from, self.acknowledged_at, self.gaps) = (self.position, None, Vec::new());
        let mut subscription = self.feed.subscription();
        match since {
            Since::Time => subscription["fromTime"] = self.position.map(|at| self.model.at(at).block.time_ms).into(),
            Since::LastMessage | Since::Status => subscription["fromHeight"] = self.position.into(),
        }
        subscription
    }

    /// Takes any message of the connection.
    pub fn take(&mut self, message: &Value) {
        let data = &message["data"];
        match message["channel"].as_str().unwrap() {
            "subscriptionResponse" if data["subscription"]["type"] == self.feed.channel() => {
                self.acknowledged_at = Some(self.model.ago(0).block.height);
            }
            "feedGap" => self.take_gap(data),
            "feedStatus" if self.acknowledged_at.is_some() => self.take_status(data["block_height"].as_u64().unwrap()),
            channel if channel == self.feed.channel() => self.take_events(message),
            _ => {}
        }
    }

    fn take_gap(&mut self, gap: &Value) {
        let name = if self.feed.stream() == Stream::Fills { "fills" } else { "statuses" };
        if gap["stream"] == name {
            let [after, before] = ["after", "before"].map(|key| gap[key].as_u64().unwrap());
            assert!(self.model.damage().touches(self.feed.stream(), after, before), "nothing was lost in {gap}");
            self.gaps.push((after, before));
        }
    }

    fn take_status(&mut self, height: u64) {
        self.position = self.position.or(Some(height).filter(|_| Some(height) >= self.acknowledged_at));
        self.pass_through(height, "a status");
    }

    fn take_events(&mut self, message: &Value) {
        let form = self.feed.form;
        let height = if form == Form::Positions { &message["data"] } else { message }["block_height"].as_u64().unwrap();
        assert!(self.acknowledged_at.is_some(), "{form:?}: events came before the acknowledgement");
        self.last_message = Some(height);
        let Some(position) = self.position else { return self.position = Some(height) };
        assert!(height > position, "{form:?}: events of block {height} came after block {position}");
        self.pass_through(height - 1, "a message");

        let (due, mut sent) = (self.feed.due(&self.model.at(height)), self.feed.sent(message));
        // If a wallet's last fill of the block was lost, its position is that after the fill before.
        if form == Form::Positions && self.is_in_gap(height) {
            sent.retain(|position| due.contains(position));
        }
        let mut rest = due.iter();
        let is_in_order = sent.iter().all(|event| rest.any(|due| due == event));
        assert!(is_in_order, "{form:?}: block {height} has wrong events, or is out of order: {sent:?} for {due:?}");
        self.miss(height, due.len() - sent.len(), "a message");
        self.received += sent.len();
        self.position = Some(height);
    }

    /// Nothing more will come of the blocks up to `height`.
    fn pass_through(&mut self, height: u64, by: &str) {
        for passed in self.position.unwrap_or(height) + 1..=height {
            self.miss(passed, self.feed.due(&self.model.at(passed)).len(), by);
            self.position = Some(passed);
        }
    }

    fn is_in_gap(&self, height: u64) -> bool {
        self.gaps.iter().any(|&(after, before)| after < height && height < before)
    }

    fn miss(&mut self, height: u64, events: usize, by: &str) {
        let (form, from, gaps) = (self.feed.form, self.resumed_from, &self.gaps);
        assert!(
            events == 0 || self.is_in_gap(height),
            "{form:?}: {by} passed over {events} events of block {height} with no feedGap (from {from:?}, in {gaps:?})"
        );
        self.missed += events;
    }
}
