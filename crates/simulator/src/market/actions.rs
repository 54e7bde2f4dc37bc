//! Runs signed actions.

use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::Market;
use crate::action::{Action, Outcome, SignedAction};
use crate::address::Address;
use crate::block::Block;
use crate::trader::Trader;

const MAX_WAITING: usize = 256;
const MAX_BATCH: usize = 200;

impl Market {
    pub(crate) fn trader(&self, address: Address) -> Option<Trader> {
        self.inbox.guests.get(&address).copied().or_else(|| Trader::resident_at(address))
    }

    /// The next block runs the action, whether or not anyone still waits for the outcome.
    pub(crate) fn enqueue(&mut self, signed: SignedAction) -> Result<oneshot::Receiver<Outcome>, String> {
        if !(1..=MAX_BATCH).contains(&signed.action.batch_size()) {
            return Err(format!("An action holds from 1 to {MAX_BATCH} orders or cancels."));
        }
        if self.inbox.waiting.len() >= MAX_WAITING {
            return Err("Too many actions are waiting for the next block.".into());
        }
        let (reply, outcome) = oneshot::channel();
        self.inbox.waiting.push((signed, reply));
        Ok(outcome)
    }

    pub(super) fn apply_actions(&mut self, block: &mut Block) {
        for (signed, reply) in std::mem::take(&mut self.inbox.waiting) {
            let _ = reply.send(self.apply_action(&signed, block));
        }
    }

    fn apply_action(&mut self, signed: &SignedAction, block: &mut Block) -> Outcome {
        if signed.expires_after.is_some_and(|deadline| deadline < block.time_ms) {
            return Err("Action already expired.".into());
        }
        let [mainnet, testnet] = signed.signers;
        let trader = match self.trader(mainnet).or_else(|| self.trader(testnet)) {
            Some(known) => known,
            None => self.inbox.open_account(mainnet)?,
        };
        self.inbox.use_nonce(trader, signed.nonce)?;
        let (kind, results): (_, Vec<Outcome>) = match &signed.action {
            Action::Order { orders } => {
                ("order", orders.iter().map(|order| self.place(trader, order, block)).collect())
            }
            Action::Cancel { cancels } => {
                let results =
                    cancels.iter().map(|it| self.withdraw(trader, it.asset, |order| order.oid == it.oid, block));
                ("cancel", results.collect())
            }
            Action::CancelByCloid { cancels } => {
                let results = cancels
                    .iter()
                    .map(|it| self.withdraw(trader, it.asset, |order| order.cloid == Some(it.cloid), block));
                ("cancel", results.collect())
            }
        };
        let statuses = results.into_iter().map(|result| result.unwrap_or_else(|error| json!({"error": error})));
        Ok(json!({"type": kind, "data": {"statuses": Value::from_iter(statuses)}}))
    }
}
