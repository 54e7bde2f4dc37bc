//! What the upstream allows one address: weight, and sockets.

use futures_util::future::join_all;

use super::*;
use crate::harness::eventually;

fn fills_of(number: usize) -> Value {
    of_user("userFills", &format!("0x{number:040x}"))
}

/// Asks for 20 histories at once, each of this many items. Gives how many are answered.
async fn histories_answered(mock: &mut Mock, gateway: &Gateway, items: usize) -> usize {
    let asking = join_all((0..20).map(|number| ask(gateway, fills_of(number))));
    let answers = mock.serve(|_| (200, json!(vec![0; items])), asking).await;
    answers.iter().filter(|(status, _)| *status == 200).count()
}

async fn cancel(mock: &mut Mock, gateway: &Gateway) -> u16 {
    let path = format!("/exchange?key={KEY}");
    mock.serve(|_| (200, json!({})), gateway.post(&path, json!({"action": {"type": "cancel"}}))).await.0
}

#[tokio::test]
async fn returned_items_count_even_while_they_are_on_their_way() {
    // Queries have 840 of the 1,200, and a history of 2,000 items weighs 120.
    for (items, answered) in [(2_000, 7), (20, 20)] {
        let (mut mock, gateway) = relay(&[]).await;
        assert_eq!(histories_answered(&mut mock, &gateway, items).await, answered);
        assert_eq!(cancel(&mut mock, &gateway).await, 200);
    }
}

#[tokio::test]
async fn a_429_pauses_queries_and_no_action() {
    let (mut mock, gateway) = relay(&[]).await;
    let query = of_user("clearinghouseState", ALICE);
    let is_paused = async || ask(&gateway, &query).await.1.contains("queries are paused").then_some(());
    mock.serve(|_| (429, Value::Null), eventually("a pause", is_paused)).await;
    assert_eq!(cancel(&mut mock, &gateway).await, 200);
    let is_over = async || (ask(&gateway, &query).await.0 == 200).then_some(());
    mock.serve(|_| (200, json!({})), eventually("the pause's end", is_over)).await;
}

#[tokio::test]
async fn hyperliquid_gets_no_more_than_10_sockets() {
    let (mut mock, gateway, _public) = connected_relay(&[KIND, "hyperliquid"]).await;
    let mut open = Vec::new();
    for number in 1..10 {
        open.push(lone_client(&gateway, &mut mock, fills_of(number)).await);
    }
    assert_says(&gateway.client().await.refused(fills_of(10)).await, "--upstream-max-connections");
}

#[tokio::test]
async fn hyperliquid_gets_three_new_sockets_a_minute_for_each_that_it_allows() {
    let (mut mock, gateway) = relay(&[KIND, "hyperliquid", "--upstream-max-connections", "1"]).await;
    for _ in 0..3 {
        drop(mock.peer().await);
    }
    let says_so = async || gateway.get("/readyz").await.1.contains("limit on new sockets").then_some(());
    eventually("the limit", says_so).await;
}
