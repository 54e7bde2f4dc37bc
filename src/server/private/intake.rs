//! Sorts a private connection's requests, and serves its posts.

use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::sync::OwnedSemaphorePermit;

use super::access::Access;
use super::nonces::BadNonce;
use super::quotas::Quota;
use super::refusal::Refusal;
use super::session::PrivateRequest;
use super::signature::Proof;
use crate::domain::Address;
use crate::fanout::Frame;
use crate::protocol::{Post, Request, reply};
use crate::server::posts::{self, Posts};
use crate::server::reading::Intake;
use crate::upstream::{Asker, Failure, Info, MAX_QUERY_BYTES, Query};
use crate::ws::Close;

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
                    outbox.send_urgent(posts::refusal(id, &Refusal::Post.to_string()));
                }
            }
        }
        Ok(None)
    }
}

impl PrivateIntake {
    fn start_read(&self, Post { id, payload, .. }: Post) {
        let Some(place) = self.posts.place_for(id) else { return };
        let (access, info) = (self.access.clone(), self.posts.gateway.backends.info.clone());
        let outbox = self.posts.outbox.clone();
        let debit = outbox.requests.charge(Request::weight(payload.get()));
        tokio::spawn(async move {
            let outcome = tokio::select! {
                outcome = read(payload.get(), &access, &info) => outcome,
                _ = outbox.closed() => return,
            };
            drop((place, debit));
            outbox.send(match outcome {
                Ok(json) => posts::response(id, "action", &[&json]),
                Err(refusal) => posts::refusal(id, &refusal.to_string()),
            });
        });
    }
}

/// A query that names no user is about its signer.
async fn read(payload: &str, access: &Access, info: &Info) -> Result<Bytes, Refusal> {
    if payload.len() > MAX_QUERY_BYTES {
        return Err(Failure::TooLarge.into());
    }
    let Envelope::<Map<String, Value>> { mut action } = serde_json::from_str(payload).map_err(|_| Refusal::Post)?;
    let named = action.get("user").map(Address::deserialize).transpose().map_err(|_| Refusal::User)?;
    // To a parser that ignores the case of keys, this could be a second user.
    if action.keys().any(|key| key != "user" && key.eq_ignore_ascii_case("user")) {
        return Err(Refusal::User);
    }
    let signed = access.identify(action.clone(), proof_in(payload)?).await?;
    let user = named.unwrap_or(signed.signer);
    access.admit(signed, user, None).await?;
    action.insert("user".into(), user.to_string().into());
    Ok(info.ask(&Query::new(&action.into())?, Asker::Client).await?)
}

fn is_read(post: &Post) -> bool {
    serde_json::from_str(post.payload.get())
        .is_ok_and(|Envelope::<Typed> { action }| READS.split(' ').any(|kind| kind == action.r#type))
}

fn proof_in(json: &str) -> Result<Proof, Refusal> {
    serde_json::from_str(json).map_err(|_| {
        let fields: Value = serde_json::from_str(json).unwrap_or_default();
        let lacks_only_nonce = fields["signature"].is_object() && !fields["nonce"].is_u64();
        if lacks_only_nonce { BadNonce::Malformed.into() } else { Refusal::Signature }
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
