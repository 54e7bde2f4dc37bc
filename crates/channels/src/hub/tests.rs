//! A follower, the market's state and hubs, wired as in the gateway but on one thread.

use std::sync::Arc;
use std::time::Instant;

use hypergate_core::{
    Batch, Error, Follower, Gap, Height, History, Input, Item, Output, Past, Stamp, Stream, snapshot,
};
use hypergate_websocket::Close;
use serde_json::{Value, json};

use super::{Hub, Join, Member, Sink, Step, Subscriber};
use crate::protocol::{Dialect, Subscription};
use crate::status::FeedStatus;
use crate::{Deferred, Frame, MarketState, Message, Start, Store, Topic, View, Viewer, catalogue};

const USER: &str = "0x00000000000000000000000000000000000000a1";

struct NoHistory;

impl History for NoHistory {
    fn read(&self, _: &[Stream], _: Height, _: Height) -> Past<Item> {
        Box::new(std::iter::empty())
    }

    fn start(&self, _: Stream) -> Result<Height, Error> {
        Ok(Height::MAX)
    }

    fn stamp_after(&self, _: Stream, _: Height) -> Result<Option<Stamp>, Error> {
        Ok(None)
    }
}

/// Each frame, with its connection.
#[derive(Default)]
struct Sent(Vec<(u64, Frame)>);

impl Sink for Sent {
    fn send_all(&mut self, to: impl Iterator<Item = Subscriber>, message: &Message) {
        let frame = match message {
            Message::Stream(frame) | Message::Latest(_, frame) => frame,
            Message::Lazy(frame) => frame.get(),
        };
        self.0.extend(to.map(|to| (to.connection, frame.clone())));
    }

    fn defer(&mut self, _: Subscriber, _: Deferred) {
        panic!("nobody resumes");
    }

    fn close(&mut self, _: Subscriber, close: Close) {
        panic!("closed with {}", close.code);
    }

    fn status(&mut self, _: Subscriber, _: &FeedStatus) {}

    fn gap(&mut self, _: Subscriber, _: Gap) {
        panic!("nobody resumes");
    }

    fn hold(&mut self, _: Subscriber, _: Option<Stamp>) {}

    fn keep_holding(&mut self, _: Subscriber, _: Stamp) {}
}

struct Rig {
    follower: Follower,
    state: MarketState,
    hubs: [Hub; 2],
    sent: Sent,
}

impl Rig {
    /// Live at block 10, with empty books for A and B.
    fn new() -> Self {
        let (hubs, sent) = Default::default();
        let state = MarketState::new(Arc::new(Store::new(Arc::new(NoHistory), 0)));
        let mut rig = Self { follower: Follower::new(Instant::now()), state, hubs, sent };
        rig.load(10);
        rig
    }

    fn load(&mut self, height: Height) {
        let books = snapshot::read(format!(r#"[{height},[["A",[[],[]]],["B",[[],[]]]]]"#).as_bytes()).unwrap();
        self.feed(Input::Snapshot(books.into()));
        self.feed(Input::DRAINED);
    }

    fn feed(&mut self, input: Input) {
        for output in self.follower.step(input, Instant::now()) {
            let Output::Update(update) = output else { continue };
            self.state.record((None, &update), &self.follower, &mut |publication| {
                let publication = Arc::new(publication);
                for hub in &mut self.hubs {
                    hub.publish(publication.clone(), false);
                    while hub.step(&mut self.sent) != Step::Done {}
                }
            });
        }
    }

    /// One block, with a new bid at each of these coins and prices.
    fn bid(&mut self, bids: &[(&str, &str)]) {
        let stamp = Stamp::new(self.follower.books().stamp.height + 1, 1);
        let diffs = bids.iter().zip(100 * stamp.height..).map(|((coin, px), oid)| {
            json!({"user": USER, "oid": oid, "coin": coin, "side": "B", "px": px, "raw_book_diff": {"new": {"sz": "1.0"}}})
        });
        for (stream, events) in [(Stream::Diffs, diffs.collect()), (Stream::Statuses, json!([]))] {
            self.feed(Input::Batch(Batch { stream, stamp, events: format!("{events}}}\n").into() }));
        }
    }

    fn view(&mut self, topic: &Topic, start: &mut Start) -> View {
        topic.view(Viewer::new(&self.follower, &mut self.state, Default::default()), start).unwrap()
    }

    /// Even connections are in the first hub, and odd ones in the second.
    fn join(&mut self, connection: u64, subscription: Value) -> Member {
        let mut subscription = Subscription::parse(&subscription.to_string()).unwrap();
        let kind = catalogue::find(subscription.kind()).unwrap();
        let topic = kind.topic(&mut subscription, Dialect::Goldrush).unwrap().unwrap();
        let mut start = Start::default();
        let view = self.view(&topic, &mut start);
        let hub = &mut self.hubs[connection as usize % 2];
        let subscriber = Subscriber { connection, subscription: 0 };
        let member = hub.join(Join { subscriber, topic, start, view, resume: None, replaces: None });
        while hub.step(&mut self.sent) != Step::Done {}
        member
    }

    fn finish_put_off_work(&mut self) {
        for hub in &mut self.hubs {
            while hub.has_put_off_work() {
                hub.step_put_off(&mut self.sent);
            }
        }
    }

    /// What was sent since the last call: each message's connection and `data`.
    fn take(&mut self) -> Vec<(u64, Value)> {
        let data = |frame: Frame| serde_json::from_slice::<Value>(frame.payload()).unwrap()["data"].take();
        self.sent.0.drain(..).map(|(connection, frame)| (connection, data(frame))).collect()
    }
}

#[test]
fn a_topic_is_encoded_once_for_all_hubs() {
    for channel in ["l2Book", "bbo", "l2BookDiff", "l4Book"] {
        let mut rig = Rig::new();
        (0..8).for_each(|connection| _ = rig.join(connection, json!({"type": channel, "coin": "A"})));
        rig.take();
        rig.bid(&[("A", "1.0")]);
        let places: Vec<_> = rig.sent.0.iter().map(|(_, frame)| frame.payload().as_ptr()).collect();
        assert_eq!(places, [places[0]; 8], "{channel}");
    }
}

#[test]
fn a_block_reaches_only_the_subscribers_of_its_coins() {
    let mut rig = Rig::new();
    rig.join(0, json!({"type": "l2Book", "coin": "A"}));
    rig.join(2, json!({"type": "l2Book", "coin": "B"}));
    let leaver = rig.join(4, json!({"type": "l2Book", "coin": "B"}));
    rig.hubs[0].leave(leaver);
    rig.take();
    rig.bid(&[("B", "1.0")]);
    assert_eq!(rig.take().iter().map(|(connection, _)| *connection).collect::<Vec<_>>(), [2]);
}

#[test]
fn a_feed_keeps_no_room_for_a_crowd_that_has_left() {
    let mut rig = Rig::new();
    let stayer = rig.join(0, json!({"type": "l2Book", "coin": "A"}));
    let crowd: Vec<_> = (1..200).map(|number| rig.join(2 * number, json!({"type": "l2Book", "coin": "A"}))).collect();
    crowd.into_iter().for_each(|member| rig.hubs[0].leave(member));
    let subscribers = &rig.hubs[0].index.get_mut(stayer.feed).unwrap().subscribers;
    assert_eq!(Vec::from_iter(subscribers.keys()), [&stayer.subscriber]);
    assert!(subscribers.capacity() <= 4, "{}", subscribers.capacity());
}

#[test]
fn a_joiner_gets_a_snapshot_of_the_last_block_and_updates_from_the_next() {
    let mut rig = Rig::new();
    rig.bid(&[("A", "1.0")]);
    rig.join(0, json!({"type": "l4Book", "coin": "A"}));
    rig.bid(&[("A", "2.0")]);
    let [(_, first), (_, second)] = &rig.take()[..] else { panic!("not two messages") };
    assert_eq!((&first["Snapshot"]["block_height"], &second["Updates"]["block_height"]), (&json!(11), &json!(12)));
    assert_eq!(first["Snapshot"]["levels"][0].as_array().unwrap().len(), 1);
}

#[test]
fn states_that_are_put_off_merge_with_the_next_blocks() {
    let mut rig = Rig::new();
    let coins: Vec<_> = (0..100).map(|number| format!("C{number}")).collect();
    rig.join(0, json!({"type": "l2Book"}));
    rig.take();
    for px in ["1.0", "2.0", "3.0"] {
        rig.bid(&coins.iter().map(|coin| (coin.as_str(), px)).collect::<Vec<_>>());
    }
    assert!(rig.take().is_empty());
    rig.finish_put_off_work();
    let books = rig.take();
    assert_eq!(books.len(), 100);
    assert!(books.iter().all(|(_, book)| book["levels"][0][0]["px"] == "3.0"));
}

#[test]
fn after_a_reset_a_feed_is_silent_until_it_has_a_new_view() {
    let mut rig = Rig::new();
    rig.join(0, json!({"type": "l4Book", "coin": "A"}));
    rig.take();
    rig.feed(Input::Gap(Gap::within(Stream::Diffs, 11, "it is missing")));
    rig.load(20);
    rig.bid(&[("A", "1.0")]);
    assert!(rig.take().is_empty());

    let (feed, topic) = rig.hubs[0].take_stale().pop().unwrap();
    let view = rig.view(&topic, &mut Start::default());
    rig.hubs[0].resync(feed, Start::default(), Some(view), &mut rig.sent);
    while rig.hubs[0].step(&mut rig.sent) != Step::Done {}
    assert_eq!(rig.take()[0].1["Snapshot"]["block_height"], 21);
}

#[test]
fn a_hub_keeps_nothing_of_a_topic_that_has_no_subscriber() {
    let mut rig = Rig::new();
    let members = [0, 2].map(|connection| rig.join(connection, json!({"type": "l2Book"})));
    members.into_iter().for_each(|member| rig.hubs[0].leave(member));
    assert!(rig.hubs[0].is_empty());
}
