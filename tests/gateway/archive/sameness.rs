//! A replay of a faulty run gives what clients got live, on every channel.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;
use hypergate_channels::catalogue::{self, SubscriptionType};
use hypergate_simulator::{Layout, Stream};
use serde_json::{Value, json};

use super::replay::{hear, replay};
use super::{OFTEN, is_stored};
use crate::faults::stage::{BOOK_STREAMS, Fault, FaultyNode, Follows, is_full};
use crate::harness::script::{ALICE, BUILDER, COIN, everything, keys, lines_with, trade, with};
use crate::harness::{Client, Gateway, Process, eventually, hypergate, run};

const FAULTS: [Fault; 10] = [
    Fault::Restart,
    Fault::LoseBlocks,
    Fault::WriteInPieces,
    Fault::UnknownOrder,
    Fault::Crash,
    Fault::LoseFills,
    Fault::Stall,
    Fault::CrashAndSkip,
    Fault::ClockJump,
    Fault::LoseBlocksOfOneStream,
];

const NO_DELAY: &str = "--snapshot-retry-ms=1";

struct Run {
    node: FaultyNode,
    gateway: Gateway,
    archive: String,
    recorder: Process,
    listeners: Vec<Listener>,
}

/// Each subscription has its own client, since only one subscription's messages are in order.
struct Listener {
    form: Value,
    client: Client,
    heard: Vec<Value>,
}

impl Run {
    /// The archive begins where the node's files do, so a replay has the same past as the gateway.
    async fn start(layout: Layout) -> Self {
        let mut node = FaultyNode::start(layout).await;
        let [archive, data, snapshot] =
            ["archive", "data", "start.json"].map(|name| node.path(name).to_str().unwrap().to_owned());
        node.files.clear().unwrap();
        std::fs::write(&snapshot, &node.model.ago(0).snapshot).unwrap();
        write_everything(&mut node);
        node.run_full(2);
        run(&["archive", "import", "--archive", &archive, "--node-dir", &data, "--snapshot", &snapshot]).unwrap();

        let mut record = hypergate(&[&["record", "--archive", &archive], &OFTEN[..]].concat());
        record.args(node.flags()).arg(NO_DELAY);
        let (recorder, gateway) = (Process::start(record), node.launch(&[NO_DELAY]).await);
        gateway.is_ready_at(node.height()).await;
        Self { listeners: listeners(&gateway).await, node, gateway, archive, recorder }
    }

    async fn catch_up(&mut self) {
        for listener in &mut self.listeners {
            listener.heard.extend(listener.client.rest().await);
        }
    }

    /// The node stands still until the recorder and the clients have their new books, so all are of one block.
    async fn suffer(&mut self, fault: Fault) {
        self.node.suffer(fault).await;
        self.node.run_full(1);
        if Fault::HARMFUL.contains(&fault) {
            self.recorder.says(&format!("loaded a snapshot height={}", self.node.height())).await;
            self.gateway.is_ready_at(self.node.height()).await;
            self.catch_up().await;
        }
        write_everything(&mut self.node);
        self.node.run_full(3);
        self.node.wait_for(std::slice::from_ref(&self.gateway)).await;
    }

    /// Gives a height up to which the gateway has everything, and beyond which it has nothing.
    async fn finish(&mut self) -> u64 {
        if self.node.layout == Layout::Streaming {
            // Only the next block's book lines end a block.
            let next = loop {
                self.node.run_full(1);
                let next = self.node.advance();
                if is_full(&next.block) {
                    break next;
                }
                self.node.write(&next.block);
            };
            BOOK_STREAMS.into_iter().for_each(|stream| self.node.append(stream, &self.node.lines(&next.block, stream)));
        }
        let last = self.node.height() - u64::from(self.node.layout == Layout::Streaming);
        self.gateway.reach(last).await;
        self.catch_up().await;
        last
    }

    async fn store(&mut self) {
        let (height, list) = (self.node.height(), ["archive", "list", "--archive", &self.archive]);
        self.node.run(170);
        eventually("the blocks to be stored", async || is_stored(&run(&list).ok()?, height)).await;
    }
}

/// A block with something for each channel of events.
fn write_everything(node: &mut FaultyNode) {
    let block = &node.advance_full().block;
    let events = [everything(block.height), trade("10.0", "1.0", block.height)].concat();
    for stream in Stream::ALL {
        node.append(stream, lines_with(block, (stream, node.layout), &events).as_bytes());
    }
    // The model lacks those events, so no restart may write this block again.
    node.spoiled = block.height;
}

/// Each type that is made from the node's files, with each set of fields that any type takes.
fn every_form() -> Vec<Value> {
    let forms = [
        json!({}),
        json!({"coin": "BTC", "interval": "1m"}),
        json!({"coin": COIN, "interval": "1m"}),
        json!({"c": "BTC"}),
        json!({"user": ALICE}),
        json!({"addresses": [ALICE]}),
        json!({"builder": BUILDER}),
    ];
    let of_type = |kind: &SubscriptionType| forms.clone().map(|form| with(json!({"type": kind.name}), form));
    catalogue::TYPES.iter().filter(|kind| kind.account_state.is_none()).flat_map(of_type).collect()
}

/// All connect first, since a replay's clock starts soon after the first subscription.
async fn subscribed(gateway: &Gateway, forms: &[Value]) -> Vec<Client> {
    let mut clients = join_all(forms.iter().map(|_| gateway.client())).await;
    for (client, form) in clients.iter_mut().zip(forms) {
        client.send(json!({"method": "subscribe", "subscription": form})).await;
    }
    clients
}

/// One for each form that the gateway accepts. A type that takes no fields would accept them all.
async fn listeners(gateway: &Gateway) -> Vec<Listener> {
    let mut listeners: Vec<Listener> = Vec::new();
    for form in every_form() {
        let bare = json!({"type": form["type"]});
        if form["coin"].is_null() && listeners.iter().any(|listener| listener.form == bare) {
            continue;
        }
        let mut client = gateway.client().await;
        client.send(json!({"method": "subscribe", "subscription": form})).await;
        if client.news().await["channel"] == "subscriptionResponse" {
            listeners.push(Listener { form, client, heard: Vec::new() });
        }
    }
    listeners
}

/// The messages in the groups that have an order, without what belongs to one gateway or one run.
fn by_stream(kind: &SubscriptionType, messages: Vec<Value>) -> BTreeMap<String, Vec<Value>> {
    let mut streams: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for mut message in messages {
        let stream = match (kind.name, message["channel"].as_str()) {
            (_, Some("subscriptionResponse" | "feedStatus")) => continue,
            (_, Some("feedGap")) => message["data"]["stream"].to_string(),
            ("userEvents", _) => keys(&message["data"]),
            ("l2Book", _) => message["data"]["coin"].to_string(),
            _ => String::new(),
        };
        if let Some(data) = message.pointer_mut("/data/Updates").and_then(Value::as_object_mut) {
            data.remove("epoch");
        }
        let has_fills = kind.needs == Some(hypergate_core::Stream::Fills);
        streams.entry(stream).or_default().extend(if has_fills { one_by_one(message) } else { vec![message] });
    }
    streams
}

/// In `streaming`, how a block's fills are cut into messages depends on timing.
fn one_by_one(message: Value) -> Vec<Value> {
    let lists = ["/fills", "/data", "/data/fills", "/data/twapSliceFills"];
    let list = lists.into_iter().find_map(|pointer| Some((pointer, message.pointer(pointer)?.as_array()?.clone())));
    let Some((pointer, items)) = list else { return vec![message] };
    let alone = |item| {
        let mut message = message.clone();
        *message.pointer_mut(pointer).unwrap() = item;
        message
    };
    items.into_iter().map(alone).collect()
}

/// A live client may miss some of a channel's states, but none of its events.
fn assert_same(form: &Value, live: &[Value], replayed: &[Value]) {
    let mut rest = replayed.iter();
    for (at, message) in live.iter().enumerate() {
        let counterpart = match form["type"].as_str().unwrap() {
            // After a burst of blocks, a live book has the stamp of the last one, and not of the one that changed it.
            "l2Book" => {
                let height = |message: &Value| message["data"]["block_height"].as_u64();
                let then = replayed.iter().rfind(|state| height(state) <= height(message)).unwrap();
                assert_eq!(then["data"]["levels"], message["data"]["levels"], "{form} at {:?}", height(message));
                continue;
            }
            "bbo" | "candle" => rest.find(|state| *state == message),
            // These join two streams, which a live gateway reads in any order. So only the outcome must be the same.
            "allMids" | "twapStates" if at + 1 < live.len() => continue,
            "allMids" | "twapStates" => replayed.last(),
            _ => rest.next(),
        };
        let counterpart = counterpart.unwrap_or(&Value::Null);
        assert!(counterpart == message, "{form} had\n{message}\nand was replayed as\n{counterpart}");
    }
    if !["l2Book", "allMids", "twapStates"].contains(&form["type"].as_str().unwrap()) {
        assert_eq!(rest.next(), None, "{form} had less than its replay");
    }
}

async fn replays_as_it_was(layout: Layout) {
    let mut run = Run::start(layout).await;
    let start = run.node.height();
    for fault in FAULTS {
        run.suffer(fault).await;
    }
    let range = [start, run.finish().await].map(|height| height.to_string());
    let (forms, live): (Vec<_>, Vec<_>) = run.listeners.drain(..).map(|it| (it.form, it.heard)).unzip();
    run.store().await;

    let (_process, gateway) = replay(&run.archive, &["--speed", "max", "--from", &range[0], "--to", &range[1]]).await;
    let replayed = join_all(subscribed(&gateway, &forms).await.into_iter().map(hear)).await;

    let mut silent: BTreeSet<_> = forms.iter().map(|form| form["type"].as_str().unwrap()).collect();
    assert!(silent.len() > 20, "{silent:?}");
    for ((form, live), replayed) in forms.iter().zip(live).zip(replayed) {
        let kind = catalogue::find(form["type"].as_str().unwrap()).unwrap();
        let mut replayed = by_stream(kind, replayed);
        for (stream, live) in by_stream(kind, live) {
            assert_same(form, &live, &replayed.remove(&stream).unwrap_or_default());
            if live.len() > 1 {
                silent.remove(kind.name);
            }
        }
        assert!(replayed.is_empty(), "{form} had none of {replayed:?}");
    }
    assert!(silent.is_empty(), "the run had nothing for {silent:?}");
}

#[tokio::test]
async fn a_faulty_run_replays_as_it_was_by_block() {
    replays_as_it_was(Layout::ByBlock).await;
}

#[tokio::test]
async fn a_faulty_run_replays_as_it_was_streaming() {
    replays_as_it_was(Layout::Streaming).await;
}
