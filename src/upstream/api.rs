//! The upstream's `/info` and `/exchange`, within the weight that Hyperliquid allows an address.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;

use super::actions;
use super::asker::{Asker, Purpose};
use super::error::{Error, judge};
use super::query::Query;
use super::url::UpstreamUrl;
use crate::fairness::{Budget, InFlight, MINUTE, Share};
use crate::http::{HttpError, JsonClient};

const WHO: &str = "the upstream";
/// Of queries, and of actions.
const MAX_UNDER_WAY: usize = 256;
const SPENT: Error = Error::OverBudget("not sent: the upstream's budget is spent: see --upstream-weight-per-minute");

pub struct Api {
    url: UpstreamUrl,
    info: JsonClient,
    /// Its own connections, so that no order waits behind a query.
    exchange: JsonClient,
    timeout: Duration,
    weight: Budget,
    queries: InFlight,
    actions: InFlight,
}

impl Api {
    pub fn new(url: UpstreamUrl, weight_per_minute: u32, timeout: Duration) -> Self {
        Self {
            info: JsonClient::new(url.info.clone()),
            exchange: JsonClient::new(url.exchange.clone()),
            url,
            timeout,
            weight: Budget::new(weight_per_minute, MINUTE),
            queries: InFlight::new(MAX_UNDER_WAY),
            actions: InFlight::new(MAX_UNDER_WAY),
        }
    }

    pub async fn ask(&self, query: &Query, Asker { share, purpose }: Asker<'_>) -> Result<Bytes, Error> {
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
        let percent = match purpose {
            Purpose::Request => 70,
            Purpose::Subscription => 80,
        };
        let _flight = self.queries.try_start(share).ok_or(Error::TooManyPending)?;
        self.spend(share, weight, percent)?;
        judge(WHO, self.info.post(query.json().to_owned(), self.timeout).await, |text| self.url.redact(text))
    }

    fn spend(&self, share: &Share, weight: u64, percent: u64) -> Result<(), Error> {
        if self.weight.try_spend(Some(share), weight, percent).is_err() {
            share.note_shortage("the upstream's weight", "its requests are refused");
            return Err(SPENT);
        }
        share.upstream_weight.fetch_add(weight, Ordering::Relaxed);
        Ok(())
    }

    /// Sends a signed action as it is, at most once.
    pub async fn act(&self, payload: Bytes, share: &Share) -> Result<Bytes, Error> {
        let weight = actions::weight(&payload)?;
        let _flight = self.actions.try_start(share).ok_or(Error::TooManyPending)?;
        self.spend(share, weight, 100)?;
        let outcome = self.exchange.post(payload, self.timeout).await;
        let fate = match &outcome {
            Err(HttpError::Connect(_)) => "the action was not sent",
            Ok(reply) if reply.status.is_client_error() => "the action was refused",
            _ => "the outcome is unknown: the action may have been carried out, and is not sent again",
        };
        judge(WHO, outcome, |text| self.url.redact(text)).map_err(|error| match error {
            Error::Failed(status, cause) => Error::Failed(status, format!("{cause}; {fate}")),
            other => other,
        })
    }
}
