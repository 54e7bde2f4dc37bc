use std::iter;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use hypergate_channels::{Deferred, Frame, Message, Sink, Subscriber};
use hypergate_websocket::{Close, Encoding};
use tokio::io::{AsyncReadExt, DuplexStream, duplex};
use tokio::runtime::Handle;
use tokio::task::yield_now;
use tokio::time::timeout;

use super::staging::Staging;
use super::{Entry, Outbox};
use crate::fairness::{Resources, Share, Shares};

const PATIENCE: Duration = Duration::from_secs(30);

/// Its socket is full after one byte.
fn unread_outbox(share: Arc<Share>) -> (Arc<Outbox>, DuplexStream) {
    let (socket, peer) = duplex(1);
    (Arc::new(Outbox::new(socket, Encoding::Plain, 10_000, share)), peer)
}

#[tokio::test]
async fn a_full_socket_does_not_keep_a_workers_turn() {
    let resources = Arc::new(Resources::new(usize::MAX, Handle::current()));
    let share = resources.shares.of("key");
    let turns: Vec<_> = iter::from_fn(|| resources.workers.turn(&share).now_or_never()).collect();
    let mut peers = Vec::new();
    for _ in &turns {
        let (outbox, peer) = unread_outbox(share.clone());
        outbox.enqueue([Entry::Deferred(Deferred::new(0, iter::empty()))]);
        let (running, resources) = (outbox.clone(), resources.clone());
        tokio::spawn(async move { running.run(&resources).await });
        yield_now().await;
        outbox.send_urgent(Frame::text("{}"));
        yield_now().await;
        peers.push(peer);
    }
    drop(turns);
    timeout(PATIENCE, resources.workers.run(&share, || ())).await.unwrap();
}

#[tokio::test]
async fn unsent_states_of_many_subscriptions_hold_back_the_next() {
    let (outbox, _peer) = unread_outbox(Shares::default().of("key"));
    let state = |subscription| Entry::new(subscription, Message::Latest(0, Frame::text(&"0".repeat(1_000))));
    outbox.enqueue([1; 10].map(state));
    assert!(outbox.room().now_or_never().is_some());
    outbox.enqueue((2..10).map(state));
    assert!(outbox.room().now_or_never().is_none());
}

#[tokio::test]
async fn a_frame_that_waits_for_many_connections_is_charged_once_to_their_key() {
    let share = Shares::default().of("key");
    let frame = Frame::text(&"0".repeat(5_000));
    let outboxes: Vec<_> = (0..10).map(|_| unread_outbox(share.clone())).collect();
    outboxes.iter().for_each(|(outbox, _)| outbox.write_through(&mut [Entry::Stream(frame.clone())].into()));
    assert_eq!(share.memory.bytes(), frame.weight());
    outboxes.iter().for_each(|(outbox, _)| outbox.release());
    assert_eq!(share.memory.bytes(), 0);
}

#[tokio::test]
async fn a_connection_that_ends_between_two_writes_leaves_none_of_its_messages_to_the_next() {
    let (share, mut staging) = (Shares::default().of("key"), Staging::default());
    let [(ended, _ended_peer), (other, mut peer)] = [(); 2].map(|()| {
        let (socket, peer) = duplex(1 << 20);
        let outbox = Arc::new(Outbox::new(socket, Encoding::Plain, usize::MAX, share.clone()));
        staging.add(outbox.clone());
        (Subscriber { connection: outbox.id(), subscription: 1 }, peer)
    });
    // More than one write takes.
    (0..2_000).for_each(|_| staging.send(ended, &Message::Stream(Frame::text("own"))));
    staging.send_all([ended, other].into_iter(), &Message::Stream(Frame::text("shared")));
    assert!(staging.flush_next());
    staging.remove(ended.connection);
    while staging.flush_next() {}

    drop(staging);
    let mut received = Vec::new();
    peer.read_to_end(&mut received).await.unwrap();
    assert_eq!(received, b"\x81\x06shared");
}

#[tokio::test]
async fn the_first_connection_to_get_a_frame_of_several_pieces_sends_it_at_once_unless_it_is_huge() {
    for (payload_bytes, is_sent) in [(300 << 10, true), (600 << 10, false)] {
        let (socket, mut peer) = duplex(1 << 20);
        let outbox = Arc::new(Outbox::new(socket, Encoding::Deflate, usize::MAX, Shares::default().of("key")));
        let mut staging = Staging::default();
        staging.add(outbox.clone());
        let frame = Frame::text(&"x".repeat(payload_bytes));
        staging.send_frame(outbox.id(), frame.clone());
        while staging.flush_next() {}

        // No task writes for this connection, so what was left to it never arrives.
        drop((staging, outbox));
        let mut received = Vec::new();
        peer.read_to_end(&mut received).await.unwrap();
        assert_eq!(frame.is_ready(Encoding::Deflate), is_sent);
        assert_eq!(received == frame.wire(Encoding::Deflate), is_sent);
    }
}

#[tokio::test]
async fn releasing_ends_the_wait_for_a_full_socket() {
    let (outbox, _peer) = unread_outbox(Shares::default().of("key"));
    let finishing = tokio::spawn({
        let outbox = outbox.clone();
        async move { outbox.finish(Close::OUT_OF_MEMORY).await }
    });
    yield_now().await;
    assert!(outbox.has_dropped_backlog());
    outbox.release();
    timeout(PATIENCE, finishing).await.unwrap().unwrap().unwrap();
}
