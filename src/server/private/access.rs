//! Decides whether a signature opens an account.

use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::sync::Semaphore;

use super::nonces::Nonces;
use super::refusal::Refusal;
use super::signature::{Network, Proof};
use crate::domain::Address;
use crate::upstream::{Asker, Failure, Info, Query};

/// A flood of signatures then takes one core at most, and none of the threads that serve sockets.
const MAX_RECOVERIES: usize = 1;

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
    recoveries: Arc<Semaphore>,
}

impl Access {
    pub fn new(network: Network, info: Arc<Info>) -> Self {
        let nonces = Mutex::new(Nonces::new(now_ms()));
        Self { network, info, nonces, recoveries: Arc::new(Semaphore::new(MAX_RECOVERIES)) }
    }

    pub async fn identify(&self, object: Map<String, Value>, proof: Proof) -> Result<Signed, Refusal> {
        let (nonce, network) = (proof.nonce, self.network);
        let wait = || self.nonces.lock().wait_for(nonce, now_ms());
        while let Some(wait) = Some(wait()?).filter(|wait| !wait.is_zero()) {
            tokio::time::sleep(wait).await;
        }
        if proof.expires_after.is_some_and(|end| end < now_ms()) {
            return Err(Refusal::Expired);
        }
        let turn = self.recoveries.clone().acquire_owned().await;
        let recovery = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            proof.signer(&object, network)
        });
        Ok(Signed { signer: recovery.await.ok().flatten().ok_or(Refusal::Signature)?, nonce })
    }

    /// Spends the nonce, and gives the agent unless the user signed. `known` spares a query: it is an agent of the
    /// user that was checked lately.
    pub async fn admit(&self, signed: Signed, user: Address, known: Option<Agent>) -> Result<Option<Agent>, Refusal> {
        let (Signed { signer, nonce }, now) = (signed, now_ms());
        let is_signer = |agent: &Agent| agent.address == signer && agent.is_valid(now);
        let agent = match known.filter(is_signer) {
            _ if signer == user => None,
            Some(agent) => Some(agent),
            None => {
                Some(self.agents(user, Asker::Client).await?.into_iter().find(is_signer).ok_or(Refusal::Signature)?)
            }
        };
        self.nonces.lock().spend(signer, nonce, now_ms())?;
        Ok(agent)
    }

    pub async fn agents(&self, user: Address, asker: Asker) -> Result<Vec<Agent>, Refusal> {
        let query = Query::new(&json!({"type": "extraAgents", "user": user}))?;
        let answer = self.info.ask(&query, asker).await.map_err(|failure| match failure {
            Failure::Unsupported(_) => Refusal::AgentsUnknown("that needs --node-info or --upstream".into()),
            failure => Refusal::AgentsUnknown(failure.to_string()),
        })?;
        serde_json::from_slice(&answer).map_err(|_| Refusal::AgentsUnknown("the answer is no list of agents".into()))
    }
}

pub fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
