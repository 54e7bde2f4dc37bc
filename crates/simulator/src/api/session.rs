//! What one socket has asked for, and the replies to its requests.

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use serde::Deserialize;
use serde_json::{Value, json};

use super::feed::Feed;
use super::{exchange, info};
use crate::node::SimulatedNode;
use crate::refusal::Refusal;

const MAX_SUBSCRIPTIONS: usize = 1_000;
const MAX_PENDING_ACTIONS: usize = 100;

#[derive(Deserialize)]
#[serde(tag = "method", rename_all = "camelCase")]
enum Request {
    Ping,
    Subscribe { subscription: Value },
    Unsubscribe { subscription: Value },
    Post { id: u64, request: Post },
}

#[derive(Deserialize)]
#[serde(tag = "type", content = "payload", rename_all = "camelCase")]
enum Post {
    Info(Value),
    Action(Value),
}

pub struct Session {
    node: SimulatedNode,
    pub feeds: Vec<Feed>,
    /// The replies to actions that wait for their block.
    pub pending: FuturesUnordered<BoxFuture<'static, Value>>,
}

impl Session {
    pub fn new(node: SimulatedNode) -> Self {
        Self { node, feeds: Vec::new(), pending: FuturesUnordered::new() }
    }

    /// The messages that answer the request at once.
    pub async fn handle(&mut self, text: &str) -> Vec<Value> {
        const UNREADABLE: &str = "Error parsing JSON into valid websocket request";
        // Some clients parse whatever an error holds between braces, so only JSON is echoed.
        let Ok(request) = serde_json::from_str::<Value>(text) else { return error(format!("{UNREADABLE}: ")) };
        match Request::deserialize(request) {
            Ok(Request::Ping) => vec![json!({"channel": "pong"})],
            Ok(Request::Subscribe { subscription }) => self.subscribe(subscription).await,
            Ok(Request::Unsubscribe { subscription }) => self.unsubscribe(subscription),
            Ok(Request::Post { id, request }) => self.post(id, request).await.into_iter().collect(),
            Err(_) => error(format!("{UNREADABLE}: {text}")),
        }
    }

    async fn subscribe(&mut self, sent: Value) -> Vec<Value> {
        let Some((feed, filled_in)) = parse(&sent) else { return invalid(&sent) };
        if self.feeds.contains(&feed) {
            return error(format!("Already subscribed: {filled_in}"));
        }
        if self.feeds.len() >= MAX_SUBSCRIPTIONS {
            return error(format!("Too many subscriptions: {filled_in}"));
        }
        let Some(first) = message(&self.node, feed.clone()).await else { return invalid(&sent) };
        self.feeds.push(feed);
        vec![acknowledgement("subscribe", filled_in), first]
    }

    fn unsubscribe(&mut self, sent: Value) -> Vec<Value> {
        let Some((feed, filled_in)) = parse(&sent) else { return invalid(&sent) };
        let Some(index) = self.feeds.iter().position(|held| *held == feed) else {
            return error(format!("Already unsubscribed: {filled_in}"));
        };
        self.feeds.remove(index);
        vec![acknowledgement("unsubscribe", filled_in)]
    }

    async fn post(&mut self, id: u64, request: Post) -> Option<Value> {
        match request {
            Post::Info(request) => {
                let kind = request["type"].clone();
                let answer = info::ask(&self.node, request).await;
                Some(answered(id, "info", answer.map(|data| json!({"type": kind, "data": data}))))
            }
            Post::Action(_) if self.pending.len() >= MAX_PENDING_ACTIONS => {
                Some(post_reply(id, "error", json!("Too many pending requests")))
            }
            Post::Action(request) => match exchange::submit(&self.node, request).await {
                Ok(ticket) => {
                    self.pending.push(Box::pin(async move { answered(id, "action", ticket.answer().await) }));
                    None
                }
                Err(refusal) => Some(answered(id, "action", Err(refusal))),
            },
        }
    }
}

pub async fn message(node: &SimulatedNode, feed: Feed) -> Option<Value> {
    node.with_market(move |market| feed.message(market)).await.ok().flatten()
}

/// The feed, and the subscription with its defaults filled in and its address in lower case.
fn parse(sent: &Value) -> Option<(Feed, Value)> {
    let feed = Feed::deserialize(sent).ok()?;
    let mut fields = sent.as_object()?.clone();
    fields.extend(json!(feed).as_object()?.clone());
    Some((feed, fields.into()))
}

fn acknowledgement(method: &str, subscription: Value) -> Value {
    json!({"channel": "subscriptionResponse", "data": {"method": method, "subscription": subscription}})
}

fn invalid(sent: &Value) -> Vec<Value> {
    error(format!("Invalid subscription {sent}"))
}

fn error(text: String) -> Vec<Value> {
    vec![json!({"channel": "error", "data": text})]
}

fn answered(id: u64, kind: &str, answer: Result<Value, Refusal>) -> Value {
    match answer {
        Ok(payload) => post_reply(id, kind, payload),
        Err((status, reason)) => post_reply(id, "error", json!(format!("{status}: {reason}"))),
    }
}

fn post_reply(id: u64, kind: &str, payload: Value) -> Value {
    json!({"channel": "post", "data": {"id": id, "response": {"type": kind, "payload": payload}}})
}
