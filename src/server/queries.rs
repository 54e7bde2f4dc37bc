//! Who answers a request, whether it came by HTTP or by `post`.

use std::sync::Arc;

use bytes::Bytes;
use hypergate_channels::Answer;
use hypergate_channels::catalogue::{self, AnswerFn};
use hypergate_channels::memory::Owned;
use hypergate_channels::protocol::{Dialect, Subscription};

use super::gateway::Gateway;
use crate::auth::Key;
use crate::engine::{self, EngineHandle};
use crate::fairness::Share;
use crate::history::{ARCHIVE_RANGES, is_list, names_moment};
use crate::upstream::{self, Asker, Error, Query, without_height};

/// JSON for a client, which counts as its key's memory until it is dropped.
pub struct Json {
    pub(super) bytes: Bytes,
    /// The times that a list of the past may lack.
    pub missing: Option<String>,
    _owned: Owned,
}

impl Json {
    pub(super) fn new(bytes: Bytes, share: &Share) -> Self {
        Self { _owned: share.memory.allocate(bytes.len()), bytes, missing: None }
    }

    fn of_past(upstream::Answer { json, missing }: upstream::Answer, share: &Share) -> Self {
        Self { missing, ..Self::new(json, share) }
    }
}

impl AsRef<[u8]> for Json {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Gateway {
    pub(super) async fn answer(&self, query: &Query, key: &Key, share: &Arc<Share>) -> Result<Json, Error> {
        self.within_entitlements(query, key, share, self.answer_in_full(query, key, share)).await
    }

    /// From the books if they hold the answer, else from the node or the upstream.
    async fn answer_in_full(&self, query: &Query, key: &Key, share: &Arc<Share>) -> Result<Json, Error> {
        if self.needs_signature(query.json()) {
            return Err(Error::Unsigned);
        }
        if let Some(past) = &self.past {
            if let Some(answer) = Box::pin(past.answer(query, key, share)).await {
                return answer.map(|answer| Json::of_past(answer, share));
            }
        } else if self.engine.is_some() && (names_moment(query) || query.kind() == ARCHIVE_RANGES) {
            return Err(Error::NoArchive);
        }
        if let Some((engine, answer)) = self.engine.as_ref().zip(catalogue::find_query(query.kind())) {
            return self.answer_from_books(engine, answer, query, key.dialect, share).await;
        }
        // The answer's size is not known yet, but a key that is short of memory can at least wait to ask.
        self.resources.memory.reserve(share, 0).await.ok_or(Error::NoMemory)?;
        // No node has these, and another hypergate says what it lacks of them.
        if let Some(api) = self.backends.api.as_ref().filter(|_| is_list(query)) {
            return Ok(Json::of_past(api.answer(query, Asker::request(share)).await?, share));
        }
        let json = match (self.backends.info.ask(query, Asker::request(share)).await, &self.past) {
            (Err(error @ Error::Unsupported(_)), Some(past)) => past.metadata(query, share).await.ok_or(error)?,
            (outcome, _) => outcome?,
        };
        let is_strict = query.kind() == "l2Book" && key.dialect == Dialect::Hyperliquid;
        Ok(Json::new(is_strict.then(|| without_height(&json, "")).flatten().map_or(json, Bytes::from), share))
    }

    async fn answer_from_books(
        &self,
        engine: &EngineHandle,
        answer: AnswerFn,
        query: &Query,
        dialect: Dialect,
        share: &Arc<Share>,
    ) -> Result<Json, Error> {
        let request = Subscription::parse(query.json()).ok_or(Error::Invalid)?;
        self.complete_mids(&request, share).await;
        let _place = share.queries.acquire().await;
        self.resources.memory.reserve(share, 0).await.ok_or(Error::NoMemory)?;
        let mut answered = engine.query(share, answer, request.clone(), dialect).await;
        if may_lack_coin(&answered) && self.list_coins(Vec::from_iter(request.coin()), share).await {
            answered = engine.query(share, answer, request, dialect).await;
        }
        match answered {
            Ok(Answer::Ready(json)) => Ok(Json::new(json.into(), share)),
            Ok(Answer::Slow { bytes, encode }) => {
                let owner = share.clone();
                let run = move |encode: Box<dyn FnOnce() -> Vec<u8> + Send>| {
                    let _owned = owner.memory.allocate(bytes);
                    Json { bytes: encode().into(), missing: None, _owned }
                };
                let resources = &self.resources;
                resources
                    .run_with_memory(&resources.workers, share, encode, |_| bytes, run)
                    .await
                    .ok_or(Error::NoMemory)
            }
            Err(engine::Error::Refused(hypergate_channels::Error::Stale)) => Err(Error::NotReady),
            Err(engine::Error::Refused(_)) => Err(Error::Invalid),
            Err(engine::Error::NotReady | engine::Error::Gone) => Err(Error::NotReady),
        }
    }

    pub(super) async fn act(&self, payload: Bytes, key: &Key, share: &Share) -> Result<Json, Error> {
        if key.read_only {
            return Err(Error::ReadOnly);
        }
        if self.past.as_ref().is_some_and(|past| past.is_replay) {
            return Err(Error::InReplay);
        }
        let answer = self.backends.api.as_ref().ok_or(Error::NoUpstream)?.act(payload, share).await?;
        Ok(Json::new(answer, share))
    }
}

/// `l2Book` answers an unknown coin with `null`, and the other queries with an error.
fn may_lack_coin(answered: &Result<Answer, engine::Error>) -> bool {
    match answered {
        Ok(Answer::Ready(json)) => json == b"null",
        other => matches!(other, Err(engine::Error::Refused(hypergate_channels::Error::Invalid))),
    }
}
