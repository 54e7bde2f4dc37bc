//! `/private/ws`: HyperLink's protocol, in which an account's streams open only to its owner's signature.

mod access;
mod intake;
mod nonces;
mod proxies;
mod quotas;
mod refusal;
mod session;
mod signature;
mod stream;

use std::net::IpAddr;
use std::sync::Arc;

use hyper::HeaderMap;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::OwnedSemaphorePermit;

use self::access::Access;
use self::intake::PrivateIntake;
pub use self::proxies::IpRange;
pub use self::quotas::IpLimits;
use self::quotas::{Quota, Quotas};
use self::session::PrivateSession;
pub use self::signature::Network;
use super::posts::Posts;
use super::session::Session;
use crate::upstream::Info;
use crate::ws::Close;

#[derive(Clone, Debug)]
pub struct PrivateOptions {
    pub network: Network,
    pub limits: IpLimits,
    pub trusted_proxies: Vec<IpRange>,
    /// Every other endpoint refuses requests that name an account.
    pub is_exclusive: bool,
}

/// What all private connections share.
pub struct Private {
    options: PrivateOptions,
    access: Arc<Access>,
    quotas: Mutex<Quotas>,
}

/// A client of the private stream.
pub struct Visitor {
    access: Arc<Access>,
    quota: Arc<Quota>,
    /// `None` if its address has too many connections.
    place: Option<OwnedSemaphorePermit>,
}

impl Private {
    pub fn new(options: PrivateOptions, info: Arc<Info>) -> Self {
        let (access, quotas) = (Access::new(options.network, info), Quotas::new(options.limits));
        Self { options, access: Arc::new(access), quotas: Mutex::new(quotas) }
    }

    pub(super) fn visitor(&self, peer: IpAddr, headers: &HeaderMap) -> Visitor {
        let quota = self.quotas.lock().of(proxies::client_address(peer, headers, &self.options.trusted_proxies));
        Visitor { access: self.access.clone(), place: quota.connections.clone().try_acquire_owned().ok(), quota }
    }

    /// Whether an unsigned request is one that only this stream may serve.
    pub(super) fn reserves(&self, json: &str) -> bool {
        self.options.is_exclusive && !serde_json::from_str(json).is_ok_and(|request| !holds_address(&request))
    }
}

impl Visitor {
    /// Puts the checks in front of a connection's ordinary parts.
    pub(super) fn guard(self, posts: Posts, session: Session) -> Result<(PrivateIntake, PrivateSession), Close> {
        let Self { access, quota, place } = self;
        let _place = place.ok_or(Close::TOO_MANY_CONNECTIONS)?;
        let session = PrivateSession::new(session, posts.outbox.clone(), access.clone(), quota.subscriptions.clone());
        let posts = Posts { places: quota.posts.clone(), ..posts };
        Ok((PrivateIntake { posts, access, quota, _place }, session))
    }
}

/// In any field and any spelling, so that this also holds for types that only the upstream knows.
fn holds_address(value: &Value) -> bool {
    match value {
        Value::String(text) => text.split(|c: char| !c.is_ascii_hexdigit()).any(|digits| digits.len() == 40),
        Value::Array(items) => items.iter().any(holds_address),
        Value::Object(fields) => fields.values().any(holds_address),
        _ => false,
    }
}
