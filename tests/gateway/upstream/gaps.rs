//! `feedStatus` and `feedGap` from a relay.

use super::*;

/// A client with `feedStatus`.
struct Watcher(Client);

impl Watcher {
    async fn start(gateway: &Gateway) -> Self {
        Self(late_client(gateway, json!({"type": "feedStatus"})).await)
    }

    /// For a topic that needs a new socket.
    async fn join_alone(&mut self, mock: &mut Mock, subscription: &Value) -> Peer {
        tokio::join!(self.join(subscription), reconnected(mock)).1
    }

    async fn join(&mut self, subscription: &Value) {
        self.0.send(json!({"method": "subscribe", "subscription": subscription})).await;
        self.data("subscriptionResponse").await;
    }

    /// The next message that is no status.
    async fn data(&mut self, channel: &str) -> Value {
        loop {
            let mut message = self.0.next().await;
            if message["channel"] != "feedStatus" {
                assert_eq!(message["channel"], channel, "{message}");
                return message["data"].take();
            }
        }
    }

    async fn gets_gap(&mut self, kind: &str) {
        assert_eq!(self.data("feedGap").await, json!({"stream": kind, "after": null, "before": null}));
    }

    /// The next status with this state.
    async fn comes_to(&mut self, state: &str) -> Value {
        loop {
            let status = self.0.data("feedStatus").await;
            if status["state"] == state {
                return status;
            }
        }
    }
}

fn fills(times: &[u32]) -> Value {
    json!({"user": ALICE, "fills": Value::from_iter(times.iter().map(|time| json!({"time": time})))})
}

fn first_fills(times: &[u32]) -> Value {
    crate::harness::script::with(fills(times), json!({"isSnapshot": true}))
}

#[tokio::test]
async fn the_status_follows_the_relays_own_socket() {
    let (mut mock, gateway) = relay(&[]).await;
    let mut watcher = Watcher::start(&gateway).await;
    assert_eq!(watcher.0.data("feedStatus").await["state"], "recovering");
    let mut peer = mock.peer().await;
    watcher.comes_to("live").await;
    let again = watcher.0.data("feedStatus").await;
    assert_eq!(again["state"], "live");
    assert!(["block_height", "time", "node_time", "history_from", "reason"].iter().all(|key| again[key].is_null()));

    // The upstream's first request is this one, so it was not asked for its own status.
    let mut client = gateway.client().await;
    let (_, asked) = tokio::join!(client.subscribe(of_coin("bbo", "BTC")), peer.acknowledge("subscribe"));
    assert_eq!(asked["type"], "bbo");
    drop(peer);
    assert_says(watcher.comes_to("recovering").await["reason"].as_str().unwrap(), "the upstream cannot be reached");
    let _peer = mock.peer().await;
    watcher.comes_to("live").await;
}

#[tokio::test]
async fn a_broken_socket_gives_a_gap_once_the_stream_is_back_and_closes_the_others() {
    for (subscription, message) in [
        (of_user("orderUpdates", ALICE), json!([1])),
        (of_user("userFills", ALICE), fills(&[1])),
        (of_coin("l2BookDiff", "BTC"), json!({"Snapshot": {}})),
        (json!({"type": "l2Book"}), json!({"coin": "BTC"})),
        (json!({"type": "novelty"}), json!(1)),
    ] {
        let (mut mock, gateway, _public) = connected_relay(&[]).await;
        let (mut watcher, kind) = (Watcher::start(&gateway).await, subscription["type"].as_str().unwrap());
        let peer = watcher.join_alone(&mut mock, &subscription).await;
        let mut other = late_client(&gateway, subscription.clone()).await;
        drop(peer);
        assert_eq!(other.try_text().await, Err(FEED_LOST));

        // Events are still being lost, so this answer comes ahead of the gap.
        let mut peer = mock.peer().await;
        let request = peer.request().await.unwrap();
        watcher.0.send("{}").await;
        watcher.data("error").await;

        peer.publish("subscriptionResponse", &request).await;
        peer.publish(kind, &message).await;
        watcher.gets_gap(kind).await;
        assert_eq!(watcher.data(kind).await, message);
    }
}

#[tokio::test]
async fn an_outage_that_drags_on_is_told_as_it_lasts_and_as_it_ends() {
    let (mut mock, gateway, _public) = connected_relay(&[]).await;
    let mut watcher = Watcher::start(&gateway).await;
    drop(watcher.join_alone(&mut mock, &of_user("orderUpdates", ALICE)).await);
    mock.upgrade().await.answer(503, "");
    watcher.gets_gap("orderUpdates").await;
    mock.upgrade().await.answer(503, "");
    let mut peer = reconnected(&mut mock).await;
    peer.publish("orderUpdates", &json!([1])).await;
    watcher.gets_gap("orderUpdates").await;
    assert_eq!(watcher.data("orderUpdates").await, json!([1]));
}

#[tokio::test]
async fn on_gap_close_closes_in_spite_of_the_status() {
    let (mut mock, gateway, _public) = connected_relay(&["--on-gap", "close"]).await;
    let mut watcher = Watcher::start(&gateway).await;
    drop(watcher.join_alone(&mut mock, &of_user("orderUpdates", ALICE)).await);
    assert_eq!(watcher.0.close_code().await, FEED_LOST);
}

#[tokio::test]
async fn a_history_gives_a_gap_only_if_it_cannot_be_mended_and_no_item_twice() {
    let (mut mock, gateway, _public) = connected_relay(&[]).await;
    let mut watcher = Watcher::start(&gateway).await;
    let mut peer = watcher.join_alone(&mut mock, &of_user("userFills", ALICE)).await;
    peer.publish("userFills", &first_fills(&[1, 2])).await;
    assert_eq!(watcher.data("userFills").await, first_fills(&[1, 2]));

    let mut respelled = first_fills(&[7, 8]);
    respelled["fills"][0]["cloid"] = Value::Null;
    for (first, has_gap, new) in [
        (first_fills(&[2, 3]), false, &[3][..]),
        (first_fills(&[6, 7]), true, &[6, 7]),
        (respelled.clone(), true, &[8]),
    ] {
        drop(peer);
        peer = reconnected(&mut mock).await;
        peer.publish("userFills", &first).await;
        if has_gap {
            watcher.gets_gap("userFills").await;
        }
        assert_eq!(watcher.data("userFills").await, fills(new));
    }
    assert_eq!(late_client(&gateway, of_user("userFills", ALICE)).await.data("userFills").await, respelled);
}

#[tokio::test]
async fn a_candle_whose_period_ended_unseen_gives_a_gap() {
    let (mut mock, gateway, mut peer) = connected_relay(&[]).await;
    let candle = |start: u32| json!({"t": start, "s": "BTC", "i": "1m"});
    let (mut watcher, series) =
        (Watcher::start(&gateway).await, json!({"type": "candle", "coin": "BTC", "interval": "1m"}));
    tokio::join!(watcher.join(&series), peer.acknowledge("subscribe"));
    peer.publish("candle", &candle(0)).await;
    assert_eq!(watcher.data("candle").await, candle(0));
    drop(peer);
    let mut peer = reconnected(&mut mock).await;
    peer.publish("candle", &candle(60_000)).await;
    watcher.gets_gap("candle").await;
    assert_eq!(watcher.data("candle").await, candle(60_000));
}
