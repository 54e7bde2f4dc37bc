//! The archive as the server asks it. The work runs on threads of its own, in turns that are fair among keys.

use std::sync::Arc;

use axum::http::StatusCode;
use bytes::Bytes;
use hypergate_archive::Archive;
use hypergate_channels::catalogue;
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_core::{Height, History, Millis, Stamp};
use serde_json::Value;

use super::answers::Collector;
use super::list::List;
use super::ranges::{ARCHIVE_RANGES, book_ranges};
use super::request::{ListRequest, Shape, moment, names_moment};
use super::{books, metadata};
use crate::auth::Key;
use crate::engine::EngineHandle;
use crate::fairness::{Resources, Share};
use crate::upstream::{Answer, Api, Asker, Error, Query};

/// What a query is taken to hold while it runs. A list needs a frame of blocks or a group of rows, and its items.
const LIST_BYTES: usize = 16 << 20;
/// Three frames of each book stream, and a book of BTC's size with its text.
const BOOK_BYTES: usize = 64 << 20;
const METADATA_BYTES: usize = 2 << 20;

pub struct Past {
    pub archive: Archive,
    /// The live source's own past, for the blocks that are not stored yet.
    pub recent: Option<Arc<dyn History>>,
    /// Its last block is the present, in a replay too.
    pub engine: Option<EngineHandle>,
    pub upstream: Option<Arc<Api>>,
    pub is_replay: bool,
    pub resources: Arc<Resources>,
}

fn failed(error: hypergate_archive::Error) -> Error {
    match error {
        hypergate_archive::Error::Uncovered(cause) => Error::Failed(StatusCode::BAD_REQUEST, cause),
        error if error.is_loss() => Error::Failed(StatusCode::BAD_REQUEST, format!("that moment is in a gap: {error}")),
        error => {
            // The cause may name the store's address, which is no client's business.
            tracing::warn!("{error}");
            Error::Failed(StatusCode::SERVICE_UNAVAILABLE, "the archive cannot be read now".into())
        }
    }
}

fn wall_clock() -> Millis {
    jiff::Timestamp::now().as_millisecond().try_into().unwrap_or(0)
}

impl Past {
    /// `None` until the gateway has a block.
    fn now(&self) -> Option<Stamp> {
        self.engine.as_ref().map(|engine| engine.health().stamp).filter(|stamp| stamp.height > 0)
    }

    /// Runs a job in the key's turn, with `bytes` charged to the key meanwhile.
    async fn search<T: Send + 'static>(
        &self,
        share: &Arc<Share>,
        bytes: usize,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (resources, owner) = (&self.resources, share.clone());
        // An estimate must not keep a gateway with little memory from answering at all.
        let bytes = bytes.min(resources.memory.max_bytes() / 4);
        let run = move |()| {
            let _owned = owner.memory.allocate(bytes);
            job()
        };
        resources.run_with_memory(&resources.searchers, share, (), |()| bytes, run).await.ok_or(Error::NoMemory)
    }

    /// `None` if the request is not about the past.
    pub async fn answer(&self, query: &Query, key: &Key, share: &Arc<Share>) -> Option<Result<Answer, Error>> {
        let now = self.now();
        let time = now.map_or_else(wall_clock, |now| now.time);
        let list = ListRequest::parse(query, time);
        let wants_ranges = query.kind() == ARCHIVE_RANGES;
        if list.is_none() && !wants_ranges && !names_moment(query) {
            return None;
        }
        if self.is_replay && now.is_none() {
            return Some(Err(Error::NotReady));
        }
        let _place = share.queries.acquire().await;
        Some(match list {
            Some(Ok(request)) => {
                self.list(query, request.within(key.entitlements.clone(), time).into(), now, share).await
            }
            Some(Err(error)) => Err(error),
            None if wants_ranges => self.ranges(now, share).await,
            None => self.book(query, key.dialect, now, share).await.map(Answer::whole),
        })
    }

    async fn ranges(&self, now: Option<Stamp>, share: &Arc<Share>) -> Result<Answer, Error> {
        let (archive, end) = (self.archive.clone(), now.filter(|_| self.is_replay));
        let ranges = self.resources.searchers.run(share, move || book_ranges(&archive, end)).await.map_err(failed)?;
        Ok(Answer::whole(ranges.to_string()))
    }

    async fn list(
        &self,
        query: &Query,
        request: Arc<ListRequest>,
        now: Option<Stamp>,
        share: &Arc<Share>,
    ) -> Result<Answer, Error> {
        let (archive, recent, asked) = (self.archive.clone(), self.recent.clone(), request.clone());
        let read = move || read_list(&archive, &asked, recent.as_deref(), now);
        let mut list = self.search(share, LIST_BYTES, read).await?.map_err(failed)?;

        // An upstream would ignore `atTime`, and answer for the present.
        let theirs = match self.upstream.as_ref().filter(|_| !list.missing.is_empty() && !names_moment(query)) {
            Some(upstream) => upstream.answer(query, Asker::request(share)).await.ok(),
            None => None,
        };
        if let Shape::OrderStatus(..) = request.shape {
            let own = list.items.first().map_or_else(
                || r#"{"status":"unknownOid"}"#.into(),
                |(_, order)| format!(r#"{{"status":"order","order":{order}}}"#),
            );
            return Ok(theirs.unwrap_or_else(|| Answer { json: own.into(), missing: list.missing_header() }));
        }
        let bytes = theirs.as_ref().map_or(0, |theirs| theirs.json.len());
        let finish = move || {
            // An upstream that lacks something may lack the same times.
            let missing = list.missing_header().filter(|_| theirs.as_ref().is_some_and(|it| it.missing.is_some()));
            theirs.inspect(|theirs| list.complete(&request, &theirs.json));
            Answer { json: list.json().into(), missing: missing.or_else(|| list.missing_header()) }
        };
        Ok(self.resources.searchers.run_sized(share, bytes, finish).await)
    }

    async fn book(
        &self,
        query: &Query,
        dialect: Dialect,
        now: Option<Stamp>,
        share: &Arc<Share>,
    ) -> Result<Vec<u8>, Error> {
        let refuse = |cause: &str| Error::Failed(StatusCode::BAD_REQUEST, cause.into());
        let request = Subscription::parse(query.json()).ok_or(Error::Invalid)?;
        let when = moment(&request.fields().clone().into())?.ok_or(Error::Invalid)?;
        let (answer, coin) = catalogue::find_query(query.kind()).zip(request.coin().ok()).ok_or_else(|| {
            refuse("atHeight and atTime are for one coin's l2Book, l2BookDiffSnapshot or l4BookSnapshot")
        })?;
        if now.is_some_and(|now| self.is_replay && when.is_after(now)) {
            return Err(refuse(&format!("the replay has not reached {when}")));
        }
        let archive = self.archive.clone();
        let live = self.recent.clone().zip(self.engine.as_ref().map(|engine| engine.health()));
        let read = move || {
            let books = archive.book_at(when, &coin, live.as_ref().map(|(recent, health)| (&**recent, health)));
            books::answer(&archive, books.map_err(failed)?, answer, request, dialect)
        };
        self.search(share, BOOK_BYTES, read).await?
    }

    /// The node's answer of the time to a request such as `meta`, for a gateway that has nobody to ask.
    pub async fn metadata(&self, query: &Query, share: &Arc<Share>) -> Option<Bytes> {
        let request: Value = serde_json::from_str(query.json()).ok().filter(|_| !query.names_user())?;
        let (archive, height) = (self.archive.clone(), self.now().map_or(Height::MAX, |now| now.height));
        self.search(share, METADATA_BYTES, move || metadata::answer(&archive, &request, height)).await.ok()?
    }
}

fn read_list(
    archive: &Archive,
    request: &ListRequest,
    recent: Option<&dyn History>,
    now: Option<Stamp>,
) -> Result<List, hypergate_archive::Error> {
    let end = now.map_or_else(|| archive.end(request.selection.table.stream()), Ok)?;
    let mut collector = Collector::new(request);
    let mut missing = archive.scan(&request.selection, (recent, end), &mut |row| collector.take(row))?;
    if now.is_none() {
        missing.push((end.time + u64::from(end.time > 0), wall_clock()));
    }
    Ok(List::new(request, collector.finish(), missing))
}
