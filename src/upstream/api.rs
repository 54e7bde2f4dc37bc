//! The upstream's `/info` and `/exchange`, within the weight that Hyperliquid allows an address.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use hyper::{StatusCode, Uri};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use super::actions;
use super::asker::{Asker, Purpose};
use super::backoff::Backoff;
use super::error::{Error, judge};
use super::query::{Answer, Query};
use super::url::UpstreamUrl;
use super::weight::QueryWeight;
use crate::fairness::{Budget, InFlight, MINUTE, Reservation, Share};
use crate::http::{HttpError, JsonClient, Reply};

const WHO: &str = "the upstream";
/// Of queries, and of actions.
const MAX_UNDER_WAY: usize = 256;
const SPENT: Error = Error::OverBudget("not sent: the upstream's budget is spent: see --upstream-weight-per-minute");
const PAUSED: Error = Error::OverBudget("not sent: the upstream answered 429, so queries are paused");
const FIRST_PAUSE: Duration = Duration::from_secs(1);

pub struct Api {
    url: UpstreamUrl,
    info: JsonClient,
    /// Its own connections, so that no order waits behind a query.
    exchange: JsonClient,
    timeout: Duration,
    weight: Budget,
    /// How many queries hold more weight than they may turn out to need.
    unsettled: watch::Sender<usize>,
    /// Holds back queries after a 429, so that what the upstream allows next goes to actions.
    pause: Mutex<Backoff>,
    queries: InFlight,
    actions: InFlight,
}

/// Counts among the unsettled queries until it is dropped.
struct Unsettled<'a>(&'a watch::Sender<usize>);

impl Api {
    pub fn new(url: UpstreamUrl, weight_per_minute: u32, timeout: Duration) -> Self {
        let client = |address: &Uri| JsonClient::new(address.clone()).with_authorization(url.authorization.clone());
        Self {
            info: client(&url.info),
            exchange: client(&url.exchange),
            url,
            timeout,
            weight: Budget::new(weight_per_minute, MINUTE),
            unsettled: watch::Sender::new(0),
            pause: Mutex::new(Backoff::between(FIRST_PAUSE, MINUTE)),
            queries: InFlight::new(MAX_UNDER_WAY),
            actions: InFlight::new(MAX_UNDER_WAY),
        }
    }

    pub async fn ask(&self, query: &Query, asker: Asker<'_>) -> Result<Bytes, Error> {
        Ok(self.answer(query, asker).await?.json)
    }

    /// As [`ask`](Self::ask), with what the upstream says that it lacks.
    pub async fn answer(&self, query: &Query, Asker { share, purpose }: Asker<'_>) -> Result<Answer, Error> {
        let _flight = self.queries.try_start(share).ok_or(Error::TooManyPending)?;
        self.send_query(query, Some(share), purpose).await
    }

    /// For a query whose pace no client can change.
    pub(super) async fn ask_for_all(&self, query: &Query) -> Result<Bytes, Error> {
        Ok(self.send_query(query, None, Purpose::Subscription).await?.json)
    }

    async fn send_query(&self, query: &Query, share: Option<&Share>, purpose: Purpose) -> Result<Answer, Error> {
        // The rest is kept for actions: a cancel must get through however much is being read.
        let percent = match purpose {
            Purpose::Poll => 40,
            Purpose::Request => 70,
            Purpose::Subscription => 80,
        };
        // Only the answer shows what a list weighs, and many may be under way. So each starts as the longest.
        let weight = QueryWeight::of(query.kind());
        let most = weight.most().min(self.weight.cap(percent)).max(weight.base);
        let reservation = self.reserve(share, most, percent).await?;
        let _unsettled = (most > weight.base).then(|| Unsettled::new(&self.unsettled));

        let outcome = self.info.post(query.json().to_owned(), self.timeout).await;
        let spent = match &outcome {
            Ok(reply) => weight.with_answer(&reply.body),
            Err(HttpError::Connect(_)) => weight.base,
            Err(_) => most,
        };
        self.weight.settle(reservation, spent);
        share.inspect(|share| _ = share.upstream_weight.fetch_add(spent, Ordering::Relaxed));
        let missing = outcome.as_ref().ok().and_then(|reply| reply.missing.clone());
        Ok(Answer { json: self.judge(outcome)?, missing })
    }

    /// It waits only for weight that unsettled queries may give back.
    async fn reserve(&self, share: Option<&Share>, weight: u64, percent: u64) -> Result<Reservation, Error> {
        let (mut unsettled, deadline) = (self.unsettled.subscribe(), Instant::now() + self.timeout);
        loop {
            if self.pause.lock().is_pausing() {
                return Err(PAUSED);
            }
            let may_come_free = *unsettled.borrow_and_update() > 0;
            if let Ok(reservation) = self.weight.try_reserve(share, weight, percent) {
                return Ok(reservation);
            }
            if !may_come_free || timeout_at(deadline, unsettled.changed()).await.is_err() {
                return Err(share.map_or(SPENT, shortage));
            }
        }
    }

    fn judge(&self, outcome: Result<Reply, HttpError>) -> Result<Bytes, Error> {
        if outcome.as_ref().is_ok_and(|reply| reply.status == StatusCode::TOO_MANY_REQUESTS) {
            let mut pause = self.pause.lock();
            if !pause.is_pausing() {
                let millis = pause.next_pause().as_millis();
                tracing::warn!("the upstream answered 429, so it is sent only actions for {millis} ms");
            }
        }
        judge(WHO, outcome, |text| self.url.redact(text))
    }

    /// Sends a signed action as it is, at most once.
    pub async fn act(&self, payload: Bytes, share: &Share) -> Result<Bytes, Error> {
        let weight = actions::weight(&payload)?;
        let _flight = self.actions.try_start(share).ok_or(Error::TooManyPending)?;
        self.weight.try_spend(Some(share), weight, 100).map_err(|_| shortage(share))?;
        share.upstream_weight.fetch_add(weight, Ordering::Relaxed);
        let outcome = self.exchange.post(payload, self.timeout).await;
        let fate = match &outcome {
            Err(HttpError::Connect(_)) => "the action was not sent",
            Ok(reply) if reply.status.is_client_error() => "the action was refused",
            _ => "the outcome is unknown: the action may have been carried out, and is not sent again",
        };
        self.judge(outcome).map_err(|error| match error {
            Error::Failed(status, cause) => Error::Failed(status, format!("{cause}; {fate}")),
            other => other,
        })
    }
}

fn shortage(share: &Share) -> Error {
    share.note_shortage("the upstream's weight", "its requests are refused");
    SPENT
}

impl<'a> Unsettled<'a> {
    fn new(count: &'a watch::Sender<usize>) -> Self {
        count.send_modify(|count| *count += 1);
        Self(count)
    }
}

impl Drop for Unsettled<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
