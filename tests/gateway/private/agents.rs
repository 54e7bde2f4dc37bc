use std::sync::Arc;

use axum::extract::Request;
use axum::response::IntoResponse;
use axum::{Json, Router};
use http_body_util::Full;
use hyper_util::client::legacy::Client as HttpClient;
use hyper_util::rt::TokioExecutor;
use hypergate_simulator::Layout;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::wallet::{AGENT, AGENT_ADDRESS, OWNER, now_ms};
use super::{ask, connect, stream, unsubscribe, verdict};
use crate::harness::{Gateway, Node};

/// On a node that gives these answers to `extraAgents` in turn, and then repeats the last.
async fn start_with(answers: &'static [fn() -> Value]) -> (Node, Gateway) {
    let mut node = Node::start(Layout::ByBlock).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let real_url = std::mem::replace(&mut node.info_url, format!("http://{}/info", listener.local_addr().unwrap()));
    let turns = Arc::new(parking_lot::Mutex::new(answers.iter().chain(answers.last().into_iter().cycle())));
    let router = Router::new().fallback(async move |Json(query): Json<Value>| {
        if query["type"] == "extraAgents" {
            return Json(turns.lock().next().unwrap()()).into_response();
        }
        let request = Request::post(&real_url).header("content-type", "application/json");
        let request = request.body(Full::<bytes::Bytes>::from(query.to_string())).unwrap();
        HttpClient::builder(TokioExecutor::new()).build_http().request(request).await.unwrap().into_response()
    });
    tokio::spawn(axum::serve(listener, router).into_future());
    let gateway = Gateway::start(&node, &["--private"]).await;
    (node, gateway)
}

fn valid_until(end: Option<u64>) -> Value {
    json!([{"name": "bot", "address": AGENT_ADDRESS, "validUntil": end}])
}

fn nearly_expired() -> Value {
    valid_until(Some(now_ms() + 200))
}

fn rubbish() -> Value {
    json!({"agents": "all"})
}

#[tokio::test]
async fn an_agent_that_cannot_be_checked_is_refused_and_the_owner_is_not() {
    let (_node, gateway) = start_with(&[rubbish, || valid_until(None)]).await;
    let mut client = connect(&gateway).await;
    ask(&mut client, &OWNER.subscribe(stream("userFills"))).await.unwrap();
    let request = AGENT.subscribe(stream("orderUpdates"));
    assert!(ask(&mut client, &request).await.unwrap_err().contains("agents cannot be checked"));
    // The refusal spent no nonce, and an agent need have no end.
    ask(&mut client, &request).await.unwrap();
}

#[tokio::test]
async fn a_stream_ends_when_its_agent_lapses() {
    const REVOKED: &[fn() -> Value] = &[nearly_expired, nearly_expired, || json!([])];
    const UNKNOWN: &[fn() -> Value] = &[nearly_expired, rubbish];
    for answers in [REVOKED, UNKNOWN] {
        let (_node, gateway) = start_with(answers).await;
        let mut client = connect(&gateway).await;
        ask(&mut client, &OWNER.subscribe(stream("userFills"))).await.unwrap();
        ask(&mut client, &AGENT.subscribe(stream("orderUpdates"))).await.unwrap();
        assert_eq!(verdict(&mut client).await, Ok(stream("orderUpdates")), "it is unsubscribed");
        assert!(verdict(&mut client).await.unwrap_err().contains("no longer approved"));
        ask(&mut client, &unsubscribe(stream("orderUpdates"))).await.unwrap_err();
        ask(&mut client, &unsubscribe(stream("userFills"))).await.unwrap();
    }
}
