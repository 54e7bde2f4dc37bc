//! Decides whether a signature opens an account.

use std::sync::Arc;
use std::time::SystemTime;

use hypergate_core::Address;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::error::Error;
use super::nonces::Nonces;
use super::signature::{Network, Proof};
use crate::fairness::{Share, Workers};
use crate::upstream::{self, Asker, Info, Purpose, Query};

/// An entry of `extraAgents`.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Agent {
    pub address: Address,
    pub valid_until: Option<u64>,
}

impl Agent {
    pub fn is_valid(&self, now_ms: u64) -> bool {
        self.valid_until.is_none_or(|end| now_ms < end)
    }
}

/// A request whose signer is known, and whose nonce has come due and is not spent yet.
pub struct Signed {
    pub signer: Address,
    nonce: u64,
}

pub struct Access {
    network: Network,
    info: Arc<Info>,
    nonces: Mutex<Nonces>,
    workers: Workers,
}

impl Access {
    pub fn new(network: Network, info: Arc<Info>, workers: Workers) -> Self {
        let nonces = Mutex::new(Nonces::new(now_ms()));
        Self { network, info, nonces, workers }
    }

    pub async fn identify(
        &self,
        object: Map<String, Value>,
        proof: Proof,
        share: &Arc<Share>,
    ) -> Result<Signed, Error> {
        let (nonce, network) = (proof.nonce, self.network);
        let wait = || self.nonces.lock().wait_for(nonce, now_ms());
        while let Some(wait) = Some(wait()?).filter(|wait| !wait.is_zero()) {
            tokio::time::sleep(wait).await;
        }
        if proof.expires_after.is_some_and(|end| end < now_ms()) {
            return Err(Error::Expired);
        }
        // A flood of signatures then takes none of the threads that serve sockets.
        let signer = self.workers.run(share, move || proof.signer(&object, network)).await;
        Ok(Signed { signer: signer.ok_or(Error::Signature)?, nonce })
    }

    /// Spends the nonce, and gives the agent unless the user signed. `known` spares a query: it is an agent of the
    /// user that was checked lately.
    pub async fn admit(
        &self,
        signed: Signed,
        user: Address,
        known: Option<Agent>,
        share: &Arc<Share>,
    ) -> Result<Option<Agent>, Error> {
        let (Signed { signer, nonce }, now) = (signed, now_ms());
        let is_signer = |agent: &Agent| agent.address == signer && agent.is_valid(now);
        let agent = match known.filter(is_signer) {
            _ if signer == user => None,
            Some(agent) => Some(agent),
            None => Some(
                self.agents(user, share, Purpose::Request)
                    .await?
                    .into_iter()
                    .find(is_signer)
                    .ok_or(Error::Signature)?,
            ),
        };
        self.nonces.lock().spend(signer, nonce, now_ms())?;
        Ok(agent)
    }

    pub async fn agents(&self, user: Address, share: &Arc<Share>, purpose: Purpose) -> Result<Vec<Agent>, Error> {
        let query = Query::new(&json!({"type": "extraAgents", "user": user}))?;
        let (info, asker) = (self.info.clone(), share.clone());
        let ask = async move { info.ask(&query, Asker { share: &asker, purpose }).await };
        let answer = self.workers.call(share, ask).await.map_err(|error| match error {
            upstream::Error::Unsupported(_) => Error::AgentsUnknown("that needs --node-info or --upstream".into()),
            error => Error::AgentsUnknown(error.to_string()),
        })?;
        serde_json::from_slice(&answer).map_err(|_| Error::AgentsUnknown("the answer is no list of agents".into()))
    }
}

pub fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
