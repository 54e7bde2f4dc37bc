//! Takes a signed action to the market, and words its answer.

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::signature::Envelope;
use crate::action::{Action, ActionResult, SignedAction};
use crate::node::SimulatedNode;
use crate::refusal::{Refusal, failure, unprocessable};

/// An action that waits for its block, or the reason why it was turned away.
pub struct Ticket(Result<oneshot::Receiver<ActionResult>, String>);

impl Ticket {
    pub async fn answer(self) -> Result<Value, Refusal> {
        let result = match self.0 {
            Ok(result) => result.await.map_err(failure)?,
            Err(reason) => Err(reason),
        };
        Ok(match result {
            Ok(response) => json!({"status": "ok", "response": response}),
            Err(reason) => json!({"status": "err", "response": reason}),
        })
    }
}

/// Returns once the action is queued, so that a connection's actions run in the order sent.
pub async fn submit(node: &SimulatedNode, request: Value) -> Result<Ticket, Refusal> {
    let envelope = Envelope::deserialize(request).map_err(unprocessable)?;
    let node = node.clone();
    let enqueue = move || open(&envelope).and_then(|signed| node.market().enqueue(signed));
    tokio::task::spawn_blocking(enqueue).await.map(Ticket).map_err(failure)
}

fn open(envelope: &Envelope) -> Result<SignedAction, String> {
    let action = Action::deserialize(&envelope.action)
        .map_err(|error| format!("The simulator cannot take this action: {error}"))?;
    let signers = envelope.signers().ok_or("Unable to recover signer.")?;
    if envelope.vault_address.is_some() {
        return Err("The simulator has no vaults or sub-accounts.".into());
    }
    Ok(SignedAction { action, nonce: envelope.nonce, expires_after: envelope.expires_after, signers })
}
