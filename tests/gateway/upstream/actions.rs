//! `post` of type `action`, and `POST /exchange`.

use hypergate_simulator::Layout;

use super::*;

/// Any parser would tidy this up.
const ACTION: &str = r#"{"nonce": 1.0e3,"action":{"z":"\u0041" , "a":[ ]},"signature":{}}"#;

async fn exchange(gateway: &Gateway, body: &str) -> (u16, String) {
    gateway.post(&format!("/{KEY}/exchange"), body).await
}

#[tokio::test]
async fn an_action_goes_byte_for_byte() {
    let (mut mock, gateway) = relay(&[]).await;
    let (answer, received) = tokio::join!(exchange(&gateway, ACTION), mock.answer(200, r#"{"status": "ok"}"#));
    assert_eq!((answer, received.as_str()), ((200, r#"{"status": "ok"}"#.into()), ACTION));

    let mut client = gateway.client().await;
    post(&mut client, 7, "action", ACTION).await;
    let call = mock.call().await;
    assert_eq!((call.path.as_str(), call.body.as_str()), ("/exchange", ACTION));
    call.answer(200, json!({"status": "ok"}));
    assert_eq!(
        client.data("post").await,
        json!({"id": 7, "response": {"type": "action", "payload": {"status": "ok"}}})
    );
}

#[tokio::test]
async fn two_clients_with_one_id_get_their_own_answers() {
    let (mut mock, gateway) = relay(&[]).await;
    let (mut clients, mut calls) = ([gateway.client().await, gateway.client().await], Vec::new());
    for (nonce, client) in clients.iter_mut().enumerate() {
        post(client, 1, "action", json!({"nonce": nonce})).await;
        calls.push(mock.call().await);
    }
    for call in calls.into_iter().rev() {
        let echo = call.body.clone();
        call.answer(200, echo);
    }
    for (nonce, client) in clients.iter_mut().enumerate() {
        assert_eq!(client.data("post").await["response"]["payload"], json!({"nonce": nonce}));
    }
}

#[tokio::test]
async fn an_upstream_that_drops_in_mid_request_gets_the_action_once() {
    let (mut mock, gateway) = relay(&[]).await;
    let mut client = gateway.client().await;
    // A connection that was used before is the kind that HTTP clients try again on.
    for nonce in 0..3 {
        post(&mut client, 1, "action", json!({"nonce": nonce})).await;
        assert_eq!(mock.answer(200, "{}").await, json!({"nonce": nonce}).to_string());
        client.data("post").await;
        post(&mut client, 2, "action", ACTION).await;
        drop(mock.call().await);
        assert_says(&post_error(&mut client).await, "the outcome is unknown");
    }
    assert!(mock.has_no_call());
}

#[tokio::test]
async fn an_error_says_what_became_of_the_action() {
    let (mut mock, gateway) = relay(&[]).await;
    for (status, body, shown, words) in [
        (429, "null", 429, "the action was refused"),
        (401, "", 502, "the action was refused"),
        (422, "Failed to deserialize", 422, "Failed to deserialize"),
        (503, "", 502, "the outcome is unknown"),
        (200, "<html>", 502, "the outcome is unknown"),
    ] {
        let (answer, _) = tokio::join!(exchange(&gateway, ACTION), mock.answer(status, body));
        assert_eq!(answer.0, shown);
        assert_says(&answer.1, words);
    }
    let (_hanging, gateway) = relay(&[TIMEOUT, "100"]).await;
    let answer = exchange(&gateway, ACTION).await;
    assert_eq!(answer.0, 504);
    assert_says(&answer.1, "the outcome is unknown");
}

#[tokio::test]
async fn with_no_upstream_the_error_names_the_setting() {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, &[]).await;
    let mut client = gateway.client().await;
    post(&mut client, 1, "action", ACTION).await;
    assert_says(&post_error(&mut client).await, "--upstream");
    assert_says(&client.refused(of_coin("activeAssetCtx", "BTC")).await, "--upstream");
}

#[tokio::test]
async fn pending_posts_are_bounded_and_wait_for_no_subscription() {
    let (mut mock, gateway) = relay(&["--max-pending-posts", "2"]).await;
    let mut client = gateway.client().await;
    client.send(json!({"method": "subscribe", "subscription": of_coin("bbo", "BTC")})).await;
    for id in 1..=3 {
        post(&mut client, id, "action", ACTION).await;
    }
    let refusal = json!({"id": 3, "response": {"type": "error", "payload": "Too many pending requests"}});
    assert_eq!(client.data("post").await, refusal);
    mock.answer(200, "{}").await;
    assert_eq!(client.data("post").await["response"]["type"], "action");
}

#[tokio::test]
async fn queries_leave_part_of_the_weight_to_actions() {
    let (mut mock, gateway) = relay(&["--upstream-weight-per-minute", "30"]).await;
    let query = of_user("userFees", ALICE);
    assert_eq!(tokio::join!(ask(&gateway, &query), mock.answer(200, "{}")).0.0, 200);
    assert_eq!(ask(&gateway, &query).await.0, 429);
    let batch = json!({"action": {"orders": vec![0; 360]}}).to_string();
    assert_eq!(tokio::join!(exchange(&gateway, &batch), mock.answer(200, "{}")).0.0, 200);
    let answer = exchange(&gateway, ACTION).await;
    assert_eq!(answer.0, 429);
    assert_says(&answer.1, "not sent");
}
