//! The `post` method. Each post is a task of its own, so it waits for no subscription, recovery or other post.

use std::sync::Arc;

use bytes::Bytes;
use hypergate_channels::Frame;
use hypergate_channels::protocol::Post;
use hypergate_core::json::{Quoted, put};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::gateway::Gateway;
use crate::auth::Key;
use crate::delivery::Outbox;
use crate::fairness::Share;
use crate::upstream::{Error, Query};

const ENVELOPE_BYTES: usize = 200;

/// One connection's posts.
#[derive(Clone)]
pub struct Posts {
    pub gateway: Arc<Gateway>,
    pub key: Arc<Key>,
    pub outbox: Arc<Outbox>,
    /// One for each post that may be pending. Connections may share them.
    pub places: Arc<Semaphore>,
}

impl Posts {
    pub fn new(gateway: Arc<Gateway>, key: Arc<Key>, outbox: Arc<Outbox>) -> Self {
        Self { places: Arc::new(Semaphore::new(gateway.limits.max_pending_posts)), gateway, key, outbox }
    }

    /// Every post asks for one, and is counted here. If there is none, the client is told.
    pub fn place_for(&self, id: u64) -> Option<OwnedSemaphorePermit> {
        self.gateway.usage.meter(&self.key.name).add_request("post");
        let refuse = |_: &_| self.outbox.send_urgent(refusal(id, &Error::TooManyPending.text()));
        self.places.clone().try_acquire_owned().inspect_err(refuse).ok()
    }

    pub fn start(&self, Post { id, kind, payload }: Post) {
        let Some(place) = self.place_for(id) else { return };
        let Self { gateway, key, outbox, .. } = self.clone();
        let charge = outbox.allocate(payload.get().len());
        let payload = Bytes::from(Box::<str>::from(payload).into_string());
        self.gateway.resources.workers.spawn(&self.outbox.share, async move {
            let share = &outbox.share;
            let outcome = match kind.as_str() {
                // It runs to its end even if the client goes, since breaking off would take nothing back.
                "action" => {
                    gateway.act(payload, &key, share).await.map(|json| response(id, "action", &[json.as_ref()]))
                }
                "info" => tokio::select! {
                    outcome = info(id, &payload, &gateway, &key, share) => outcome,
                    _ = outbox.closed() => return,
                },
                _ => Err(Error::Invalid),
            };
            // First, so that a client which has the answer may post again.
            drop((place, charge));
            let frame = outcome.unwrap_or_else(|error| refusal(id, &error.text()));
            if kind == "action" { outbox.send_urgent(frame) } else { outbox.send(frame) }
        });
    }
}

async fn info(id: u64, payload: &[u8], gateway: &Gateway, key: &Key, share: &Arc<Share>) -> Result<Frame, Error> {
    let query = Query::parse(payload)?;
    let json = gateway.answer(&query, key, share).await?;
    let mut end = Vec::new();
    if let Some(missing) = &json.missing {
        put!(&mut end, r#","missing":"#, Quoted(missing));
    }
    end.push(b'}');
    Ok(response(id, "info", &[br#"{"type":""#, query.kind().as_bytes(), br#"","data":"#, json.as_ref(), &end]))
}

pub fn refusal(id: u64, cause: &str) -> Frame {
    let mut text = Vec::new();
    put!(&mut text, Quoted(cause));
    response(id, "error", &[&text])
}

/// The pieces of `payload` make one JSON value.
pub fn response(id: u64, kind: &str, payload: &[&[u8]]) -> Frame {
    Frame::build(ENVELOPE_BYTES + payload.iter().map(|piece| piece.len()).sum::<usize>(), |out| {
        put!(out, r#"{"channel":"post","data":{"id":"#, id, r#","response":{"type":"#, Quoted(kind), r#","payload":"#);
        payload.iter().for_each(|piece| put!(out, piece));
        put!(out, "}}}");
    })
}
