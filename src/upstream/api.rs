//! The upstream's `/info` and `/exchange`, within the weight that Hyperliquid allows an address.

use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Semaphore;

use super::actions;
use super::budget::{Budget, MINUTE};
use super::failure::{Failure, judge};
use super::info::Asker;
use super::query::Query;
use super::url::UpstreamUrl;
use crate::http::{HttpError, JsonClient};

const WHO: &str = "the upstream";
/// Of queries, and of actions.
const MAX_UNDER_WAY: usize = 256;
const SPENT: Failure =
    Failure::OverBudget("not sent: the upstream's budget is spent: see --upstream-weight-per-minute");

pub struct Api {
    url: UpstreamUrl,
    info: JsonClient,
    /// Its own connections, so that no order waits behind a query.
    exchange: JsonClient,
    timeout: Duration,
    weight: Budget,
    queries: Semaphore,
    actions: Semaphore,
}

impl Api {
    pub fn new(url: UpstreamUrl, weight_per_minute: u32, timeout: Duration) -> Self {
        Self {
            info: JsonClient::new(url.info.clone()),
            exchange: JsonClient::new(url.exchange.clone()),
            url,
            timeout,
            weight: Budget::new(weight_per_minute, MINUTE),
            queries: Semaphore::new(MAX_UNDER_WAY),
            actions: Semaphore::new(MAX_UNDER_WAY),
        }
    }

    pub async fn ask(&self, query: &Query, asker: Asker) -> Result<Bytes, Failure> {
        let weight = match query.kind() {
            "l2Book"
            | "allMids"
            | "clearinghouseState"
            | "orderStatus"
            | "spotClearinghouseState"
            | "exchangeStatus" => 2,
            "userRole" => 60,
            _ => 20,
        };
        // The rest is kept for actions: a cancel must get through however much is being read.
        let percent = match asker {
            Asker::Client => 70,
            Asker::Gateway => 80,
        };
        let _place = self.queries.try_acquire().map_err(|_| Failure::TooManyPending)?;
        self.weight.try_spend(weight, percent).map_err(|_| SPENT)?;
        judge(WHO, self.info.post(query.json().to_owned(), self.timeout).await, |text| self.url.redact(text))
    }

    /// Sends a signed action as it is, at most once.
    pub async fn act(&self, payload: Bytes) -> Result<Bytes, Failure> {
        let weight = actions::weight(&payload)?;
        let _place = self.actions.try_acquire().map_err(|_| Failure::TooManyPending)?;
        self.weight.try_spend(weight, 100).map_err(|_| SPENT)?;
        let outcome = self.exchange.post(payload, self.timeout).await;
        let fate = match &outcome {
            Err(HttpError::Connect(_)) => "the action was not sent",
            Ok(reply) if reply.status.is_client_error() => "the action was refused",
            _ => "the outcome is unknown: the action may have been carried out, and is not sent again",
        };
        judge(WHO, outcome, |text| self.url.redact(text)).map_err(|failure| match failure {
            Failure::Failed(status, cause) => Failure::Failed(status, format!("{cause}; {fate}")),
            other => other,
        })
    }
}
