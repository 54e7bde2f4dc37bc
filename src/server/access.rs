//! Holds clients to their keys: when they come, with each query, and for as long as they stay.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::Response;
use hypergate_core::Millis;
use hypergate_websocket::Close;
use jiff::Timestamp;

use super::gateway::Gateway;
use super::queries::Json;
use super::responses::refuse;
use crate::auth::{Key, Lapse, Rejection};
use crate::entitlements::Denied;
use crate::fairness::Share;
use crate::upstream::{Error, Query};

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const SECONDS_PER_DAY: i64 = 86_400;

impl Gateway {
    pub(super) fn authenticate(&self, offered: Option<&[u8]>) -> Result<Arc<Key>, Box<Response>> {
        let key = self.keys.find(offered).map_err(|rejection| {
            let is_ours = matches!(rejection, Rejection::NotLoaded);
            let status = if is_ours { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::UNAUTHORIZED };
            refuse(status, &rejection.to_string())
        })?;
        let now = Timestamp::now();
        let refusal = match self.lapse(&key, now) {
            None => return Ok(key),
            Some(Lapse::Expired) => refuse(StatusCode::UNAUTHORIZED, "this key has expired"),
            Some(Lapse::TokenExpired) => refuse(StatusCode::UNAUTHORIZED, "this token has expired"),
            Some(Lapse::OverQuota) => over_quota(now),
            Some(Lapse::Revoked | Lapse::MadeReadOnly | Lapse::EntitlementsChanged) => {
                refuse(StatusCode::SERVICE_UNAVAILABLE, "this key has just changed: try again")
            }
        };
        Err(refusal.into())
    }

    fn lapse(&self, key: &Key, now: Timestamp) -> Option<Lapse> {
        self.keys.lapse(key, now, || self.usage.bytes_today(&key.name, now))
    }

    /// Closes the connections of keys that no longer allow what they did. Never returns.
    ///
    /// It looks again and again, which also finds one that was admitted just as its key changed.
    pub(super) async fn enforce_keys(self: &Arc<Self>) {
        loop {
            let gateway = self.clone();
            // With thousands of connections it takes long enough to hold up handshakes.
            let _ = tokio::task::spawn_blocking(move || gateway.close_lapsed()).await;
            tokio::time::sleep(CHECK_INTERVAL).await;
        }
    }

    fn close_lapsed(&self) {
        let now = Timestamp::now();
        for connection in self.connections.all() {
            let Some(lapse) = self.lapse(&connection.key, now) else { continue };
            connection.outbox.close(match lapse {
                Lapse::Revoked => Close::KEY_REVOKED,
                Lapse::MadeReadOnly => Close::KEY_MADE_READ_ONLY,
                Lapse::EntitlementsChanged => Close::ENTITLEMENTS_CHANGED,
                Lapse::Expired => Close::KEY_EXPIRED,
                Lapse::TokenExpired => Close::TOKEN_EXPIRED,
                Lapse::OverQuota => Close::OVER_QUOTA,
            });
        }
        self.resources.shares.set_keys(self.keys.count(), |name| self.keys.has(name));
        self.connections.forget_others(|name| self.keys.has(name));
    }

    /// Every `/info` request goes through this. `answer` is not begun if the request is refused.
    pub(super) async fn within_entitlements(
        &self,
        query: &Query,
        key: &Key,
        share: &Arc<Share>,
        answer: impl Future<Output = Result<Json, Error>>,
    ) -> Result<Json, Error> {
        let Some(entitlements) = key.entitlements.clone() else { return answer.await };
        let not_entitled = |denied: Denied| Error::NotEntitled(denied.to_string());
        let (request, now) = (serde_json::from_str(query.json()).map_err(|_| Error::Invalid)?, self.chain_time());
        entitlements.check(&request, now).map_err(not_entitled)?;

        let full = answer.await?;
        let bytes = full.bytes.clone();
        let filter = move || entitlements.filter_answer(&request, bytes, now);
        let filtered = self.resources.workers.run_sized(share, full.bytes.len(), filter).await;
        let mut json = Json::new(filtered.map_err(not_entitled)?, share);
        json.missing = full.missing;
        Ok(json)
    }

    /// The last block's time, or else the clock's. A key's history counts back from this.
    pub(super) fn chain_time(&self) -> Millis {
        let block_time = self.engine.as_ref().map(|engine| engine.health().stamp.time).filter(|&time| time > 0);
        block_time.unwrap_or_else(|| Timestamp::now().as_millisecond().try_into().unwrap_or_default())
    }
}

fn over_quota(now: Timestamp) -> Response {
    let mut response = refuse(StatusCode::TOO_MANY_REQUESTS, "this key has used up its daily quota, until 00:00 UTC");
    let seconds_left = SECONDS_PER_DAY - now.as_second().rem_euclid(SECONDS_PER_DAY);
    response.headers_mut().insert(header::RETRY_AFTER, seconds_left.into());
    response
}
