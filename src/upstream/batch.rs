//! GoldRush's `/info` types that ask about many wallets at once.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hypergate_core::Address;
use hypergate_core::json::{put, put_array};
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::error::Error;
use super::node::MAX_UNDER_WAY;
use super::query::Query;

const MAX_USERS: usize = 50;
const WRONG_FIELDS: Error = Error::Malformed("users must list 1 to 50 addresses, and dex must be a name");

/// Each wallet once, in the order of the request, with the query about it alone.
pub struct Batch(Vec<(Address, Query)>);

#[derive(Deserialize)]
struct Fields {
    users: Vec<Address>,
    dex: Option<String>,
}

impl Batch {
    /// `None` if the query is of another type.
    pub fn parse(query: &Query) -> Option<Result<Self, Error>> {
        let kind = match query.kind() {
            "batchClearinghouseState" => "clearinghouseState",
            "batchSpotClearinghouseState" => "spotClearinghouseState",
            _ => return None,
        };
        Some(serde_json::from_str(query.json()).map_err(|_| WRONG_FIELDS).and_then(|fields| Self::new(kind, fields)))
    }

    fn new(kind: &str, Fields { users, dex }: Fields) -> Result<Self, Error> {
        if !(1..=MAX_USERS).contains(&users.len()) {
            return Err(WRONG_FIELDS);
        }
        let mut queries: Vec<(Address, Query)> = Vec::new();
        for user in users {
            let mut request = json!({"type": kind, "user": user});
            if let Some(dex) = dex.as_deref().filter(|dex| !dex.is_empty()) {
                request["dex"] = dex.into();
            }
            if queries.iter().all(|(earlier, _)| *earlier != user) {
                queries.push((user, Query::new(&request)?));
            }
        }
        Ok(Self(queries))
    }

    /// A list with each wallet's answer, or with an error in its place.
    pub async fn answer<F>(self, timeout: Duration, ask: impl Fn(Query) -> F) -> Bytes
    where
        F: Future<Output = Result<Bytes, Error>>,
    {
        let deadline = Instant::now() + timeout;
        let slots = self.0.into_iter().map(|(user, query)| slot(user, deadline, ask(query)));
        let slots: Vec<_> = stream::iter(Vec::from_iter(slots)).buffered(MAX_UNDER_WAY).collect().await;
        let mut json = Vec::new();
        put_array(&mut json, slots, |out, slot| put!(out, slot[..]));
        json.into()
    }
}

async fn slot(user: Address, deadline: Instant, answer: impl Future<Output = Result<Bytes, Error>>) -> Bytes {
    // Once the time is up, no more queries are sent.
    let outcome = if Instant::now() < deadline { timeout_at(deadline, answer).await.ok() } else { None };
    let message = match outcome {
        Some(Ok(answer)) if answer.trim_ascii_start().starts_with(b"{") => return answer,
        Some(Ok(_)) => "the node has no such account or dex".into(),
        Some(Err(error)) => error.to_string(),
        None => "overall batch timeout exceeded".into(),
    };
    json!({"error": "upstream_error", "user": user, "message": message}).to_string().into()
}
