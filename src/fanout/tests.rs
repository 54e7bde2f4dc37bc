use std::iter;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{DuplexStream, duplex};
use tokio::task::yield_now;
use tokio::time::timeout;

use super::deferred::TURNS;
use super::{Deferred, Entry, Frame, Outbox, Slot, in_background};
use crate::ws::{Close, Encoding};

const PATIENCE: Duration = Duration::from_secs(30);

/// Its socket is full after one byte.
fn unread_outbox() -> (Arc<Outbox>, DuplexStream) {
    let (socket, peer) = duplex(1);
    (Arc::new(Outbox::new(socket, Encoding::Plain, 10_000)), peer)
}

#[tokio::test]
async fn a_full_socket_does_not_keep_a_background_turn() {
    let turns = TURNS.acquire_many(TURNS.available_permits().max(1) as u32).await.unwrap();
    let mut peers = Vec::new();
    for _ in 0..turns.num_permits() {
        let (outbox, peer) = unread_outbox();
        outbox.enqueue([Entry::Deferred(Deferred::new(0, iter::empty()))]);
        let running = outbox.clone();
        tokio::spawn(async move { running.run().await });
        yield_now().await;
        outbox.send_urgent(Frame::text("{}"));
        yield_now().await;
        peers.push(peer);
    }
    drop(turns);
    timeout(PATIENCE, in_background(|| ())).await.unwrap();
}

#[tokio::test]
async fn unsent_states_of_many_subscriptions_hold_back_the_next() {
    let (outbox, _peer) = unread_outbox();
    let state = |subscription| Entry::Latest(Slot { subscription, subject: 0 }, Frame::text(&"0".repeat(1_000)));
    outbox.enqueue([1; 10].map(state));
    assert!(outbox.room().now_or_never().is_some());
    outbox.enqueue((2..10).map(state));
    assert!(outbox.room().now_or_never().is_none());
}

#[tokio::test]
async fn releasing_ends_the_wait_for_a_full_socket() {
    let (outbox, _peer) = unread_outbox();
    let finishing = tokio::spawn({
        let outbox = outbox.clone();
        async move { outbox.finish(Close::OUT_OF_MEMORY).await }
    });
    yield_now().await;
    assert!(outbox.is_ending());
    outbox.release();
    timeout(PATIENCE, finishing).await.unwrap().unwrap().unwrap();
}
