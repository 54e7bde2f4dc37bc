//! What all private connections share.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::HeaderMap;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::OwnedSemaphorePermit;

use super::access::Access;
use super::proxies::{self, IpRange};
use super::quotas::{IpLimits, Quota, Quotas};
use super::signature::Network;
use crate::fairness::Workers;
use crate::upstream::Info;

#[derive(Clone, Debug)]
pub struct PrivateOptions {
    pub network: Network,
    pub limits: IpLimits,
    pub trusted_proxies: Vec<IpRange>,
    /// Every other endpoint refuses requests that name an account.
    pub is_exclusive: bool,
}

pub struct Private {
    options: PrivateOptions,
    access: Arc<Access>,
    quotas: Mutex<Quotas>,
}

/// A client of the private stream.
pub struct Visitor {
    pub(super) access: Arc<Access>,
    pub(super) quota: Arc<Quota>,
    /// `None` if its address has too many connections.
    pub(super) place: Option<OwnedSemaphorePermit>,
}

impl Private {
    pub fn new(options: PrivateOptions, info: Arc<Info>, workers: Workers) -> Self {
        let (access, quotas) = (Access::new(options.network, info, workers), Quotas::new(options.limits));
        Self { options, access: Arc::new(access), quotas: Mutex::new(quotas) }
    }

    pub fn visitor(&self, peer: IpAddr, headers: &HeaderMap) -> Visitor {
        let quota = self.quotas.lock().of(proxies::client_address(peer, headers, &self.options.trusted_proxies));
        Visitor { access: self.access.clone(), place: quota.connections.clone().try_acquire_owned().ok(), quota }
    }

    /// Whether an unsigned request is one that only this stream may serve.
    pub fn reserves(&self, json: &str) -> bool {
        self.options.is_exclusive && !serde_json::from_str(json).is_ok_and(|request| !holds_address(&request))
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
