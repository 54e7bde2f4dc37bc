//! A client that comes and goes between the gateways, and does not always keep up.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;

use fastrand::Rng;
use serde_json::json;
use tokio::net::TcpSocket;
use tokio_tungstenite::tungstenite::Error;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, client_async_with_config};
use tokio_util::sync::CancellationToken;

use super::Tally;
use crate::faults::stage::{COINS, Kind, Model, Replica, sleep_ms};
use crate::harness::{Client, KEY};

const RECEIVE_BUFFER_BYTES: u32 = 16 << 10;
const SLOW_READER: u16 = 4001;
const REPLAY_FAILED: u16 = 4006;

pub struct Shared<'a> {
    pub model: Model,
    pub addresses: RefCell<Vec<SocketAddr>>,
    /// A client is done at this height.
    pub goal: Cell<u64>,
    /// Cancelled when the faults are over.
    pub ending: CancellationToken,
    /// Whether no fault loses anything.
    pub is_gentle: bool,
    pub is_flooded: bool,
    pub tally: &'a Tally,
}

pub async fn run(kind: Kind, mut rng: Rng, shared: &Shared<'_>) {
    let mut replica = Replica::new(kind, rng.choice(COINS).unwrap(), rng.bool());
    let mut falls_asleep = rng.u8(..6) == 0 || shared.is_flooded && kind == Kind::L4 && rng.bool();
    let mut messages = 0;
    while replica.height < shared.goal.get() {
        sleep_ms(rng.u64(..30)).await;
        let address = rng.choice(shared.addresses.borrow().clone()).unwrap();
        let Some(mut client) = connect(address).await else { continue };
        let subscription = replica.subscription(rng.u8(..4) > 0);
        client.send(json!({"method": "subscribe", "subscription": subscription})).await;
        let stay = if falls_asleep || rng.u8(..10) == 0 { usize::MAX } else { rng.usize(2..16) };
        // Once the faults are over it stays, or a busy machine could make blocks faster than it resumes.
        for turn in (0..).take_while(|&turn| turn < stay || shared.ending.is_cancelled()) {
            match client.try_text().await {
                Ok(text) if turn == 0 => assert!(text.starts_with(r#"{"channel":"subscriptionResponse""#), "{text}"),
                Ok(text) => replica.take(&serde_json::from_str(&text).unwrap(), &shared.model),
                Err(code) => {
                    note_close(code, kind, shared);
                    break;
                }
            }
            messages += usize::from(turn > 0);
            if replica.height >= shared.goal.get() {
                break;
            } else if std::mem::take(&mut falls_asleep) {
                shared.ending.cancelled().await;
            } else if rng.u8(..20) == 0 {
                sleep_ms(rng.u64(..50)).await;
            }
        }
    }
    let Replica { snapshots, resumes, checksums, .. } = replica;
    let counts = [("messages", messages), ("snapshots", snapshots), ("resumes", resumes), ("checksums", checksums)];
    for (what, times) in counts.into_iter().filter(|&(_, times)| times > 0) {
        shared.tally.add(format_args!("{kind:?} {what}"), times);
    }
}

/// No fault of the node's costs a connection, but for one that pulls the files from under a replay.
fn note_close(code: u16, kind: Kind, shared: &Shared) {
    let is_fair = match code {
        SLOW_READER => shared.is_flooded && kind == Kind::L4,
        REPLAY_FAILED => !shared.is_gentle,
        _ => false,
    };
    assert!(is_fair, "a {kind:?} client was closed with {code}");
    shared.tally.add(format_args!("closes with {code}"), 1);
}

/// Gives nothing while the gateway is starting.
async fn connect(address: SocketAddr) -> Option<Client> {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES).unwrap();
    // Thousands of seeds would otherwise use up the ports.
    socket.set_zero_linger().unwrap();
    let stream = MaybeTlsStream::Plain(socket.connect(address).await.unwrap());
    let config = WebSocketConfig::default().read_buffer_size(RECEIVE_BUFFER_BYTES as usize);
    match client_async_with_config(format!("ws://{address}/ws?key={KEY}"), stream, Some(config)).await {
        Ok((socket, _)) => Some(Client { socket }),
        Err(Error::Http(response)) if response.status() == 503 => None,
        Err(error) => panic!("cannot connect: {error}"),
    }
}
