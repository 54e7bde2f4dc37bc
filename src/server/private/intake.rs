//! Sorts a private connection's requests, and serves its posts.

use std::sync::Arc;

use hypergate_channels::Frame;
use hypergate_channels::protocol::{Post, Request, reply};
use hypergate_core::Address;
use hypergate_websocket::Close;
use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::sync::OwnedSemaphorePermit;

use super::access::Access;
use super::error::Error;
use super::nonces::BadNonce;
use super::quotas::Quota;
use super::session::PrivateRequest;
use super::signature::Proof;
use crate::auth::Key;
use crate::fairness::Share;
use crate::server::gateway::Gateway;
use crate::server::posts::{self, Posts};
use crate::server::queries::Json;
use crate::server::reading::Intake;
use crate::upstream::{self, Asker, MAX_QUERY_BYTES, Query};

/// The `/info` types that may be signed and posted as if they were actions. Each is about its `user` alone.
const READS: &str = "activeAssetData clearinghouseState extraAgents frontendOpenOrders historicalOrders openOrders \
    orderStatus portfolio spotClearinghouseState subAccounts userAbstraction userFees userFills userFillsByTime \
    userFunding userNonFundingLedgerUpdates userRateLimit userRole userTwapSliceFills";

pub struct PrivateIntake {
    pub posts: Posts,
    pub access: Arc<Access>,
    pub quota: Arc<Quota>,
    pub _place: OwnedSemaphorePermit,
}

#[derive(Deserialize)]
struct Envelope<T> {
    action: T,
}

#[derive(Deserialize)]
struct Typed {
    r#type: String,
}

impl Intake for PrivateIntake {
    type Queued = PrivateRequest;

    fn take(&self, text: &str) -> Result<Option<PrivateRequest>, Close> {
        if !self.quota.allows_message() {
            return Err(Close::TOO_MANY_REQUESTS);
        }
        let outbox = &self.posts.outbox;
        match Request::parse(text) {
            Ok(Request::Subscribe(sent)) => return Ok(Some(PrivateRequest::Subscribe(sent, proof_in(text)))),
            Ok(Request::Unsubscribe(sent)) => return Ok(Some(PrivateRequest::Unsubscribe(sent))),
            Ok(Request::Ping) => outbox.send_urgent(Frame::text(reply::PONG)),
            Ok(Request::Post(post)) if post.kind == "action" && is_read(&post) => self.start_read(post),
            Ok(Request::Post(post)) if post.kind == "action" => self.posts.start(post),
            Ok(Request::Post(_)) | Err(_) => {
                if let Some(id) = id_in(text) {
                    outbox.send_urgent(posts::refusal(id, &Error::Post.to_string()));
                }
            }
        }
        Ok(None)
    }
}

impl PrivateIntake {
    fn start_read(&self, Post { id, payload, .. }: Post) {
        let Some(place) = self.posts.place_for(id) else { return };
        let (access, Posts { gateway, key, outbox, .. }) = (self.access.clone(), self.posts.clone());
        let memory = outbox.allocate(Request::weight(payload.get()));
        self.posts.gateway.resources.workers.spawn(&self.posts.outbox.share, async move {
            let outcome = tokio::select! {
                outcome = read(payload.get(), &access, &gateway, &key, &outbox.share) => outcome,
                _ = outbox.closed() => return,
            };
            drop((place, memory));
            outbox.send(match outcome {
                Ok(json) => posts::response(id, "action", &[json.as_ref()]),
                Err(error) => posts::refusal(id, &error.to_string()),
            });
        });
    }
}

/// A query that names no user is about its signer.
async fn read(payload: &str, access: &Access, gateway: &Gateway, key: &Key, share: &Arc<Share>) -> Result<Json, Error> {
    if payload.len() > MAX_QUERY_BYTES {
        return Err(upstream::Error::TooLarge.into());
    }
    let Envelope::<Map<String, Value>> { mut action } = serde_json::from_str(payload).map_err(|_| Error::Post)?;
    let named = action.get("user").map(Address::deserialize).transpose().map_err(|_| Error::User)?;
    // To a parser that ignores the case of keys, this could be a second user.
    if action.keys().any(|key| key != "user" && key.eq_ignore_ascii_case("user")) {
        return Err(Error::User);
    }
    let signed = access.identify(action.clone(), proof_in(payload)?, share).await?;
    let user = named.unwrap_or(signed.signer);
    access.admit(signed, user, None, share).await?;
    action.insert("user".into(), user.to_string().into());
    let query = Query::new(&action.into())?;
    let ask = async { Ok(Json::new(gateway.backends.info.ask(&query, Asker::request(share)).await?, share)) };
    Ok(gateway.within_entitlements(&query, key, share, ask).await?)
}

fn is_read(post: &Post) -> bool {
    serde_json::from_str(post.payload.get())
        .is_ok_and(|Envelope::<Typed> { action }| READS.split(' ').any(|kind| kind == action.r#type))
}

fn proof_in(json: &str) -> Result<Proof, Error> {
    serde_json::from_str(json).map_err(|_| {
        let fields: Value = serde_json::from_str(json).unwrap_or_default();
        let lacks_only_nonce = fields["signature"].is_object() && !fields["nonce"].is_u64();
        if lacks_only_nonce { BadNonce::Malformed.into() } else { Error::Signature }
    })
}

fn id_in(json: &str) -> Option<u64> {
    #[derive(Deserialize)]
    struct Numbered {
        id: u64,
    }
    // serde would take an array for the struct too.
    serde_json::from_str(json).ok().filter(|_| json.trim_start().starts_with('{')).map(|Numbered { id }| id)
}
