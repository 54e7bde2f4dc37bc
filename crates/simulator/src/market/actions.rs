//! Runs signed actions.

use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::Market;
use crate::action::{Action, ActionResult, Grouping, OrderId, SignedAction};
use crate::address::Address;
use crate::block::Block;
use crate::trader::Trader;

const MAX_WAITING: usize = 256;
const MAX_BATCH: usize = 200;

impl Market {
    pub(crate) fn trader(&self, address: Address) -> Option<Trader> {
        self.inbox.guests.get(&address).copied().or_else(|| Trader::resident_at(address))
    }

    /// The next block runs the action, whether or not anyone still waits for the result.
    pub(crate) fn enqueue(&mut self, signed: SignedAction) -> Result<oneshot::Receiver<ActionResult>, String> {
        if !(1..=MAX_BATCH).contains(&signed.action.batch_size()) {
            return Err(format!("An action holds from 1 to {MAX_BATCH} orders or cancels."));
        }
        if self.inbox.waiting.len() >= MAX_WAITING {
            return Err("Too many actions are waiting for the next block.".into());
        }
        let (reply, result) = oneshot::channel();
        self.inbox.waiting.push((signed, reply));
        Ok(result)
    }

    pub(super) fn apply_actions(&mut self, block: &mut Block) {
        for (signed, reply) in std::mem::take(&mut self.inbox.waiting) {
            let _ = reply.send(self.apply_action(&signed, block));
        }
    }

    fn apply_action(&mut self, signed: &SignedAction, block: &mut Block) -> ActionResult {
        if signed.expires_after.is_some_and(|deadline| deadline < block.time_ms) {
            return Err("Action already expired.".into());
        }
        let [mainnet, testnet] = signed.signers;
        let trader = match self.trader(mainnet).or_else(|| self.trader(testnet)) {
            Some(known) => known,
            None => self.inbox.open_account(mainnet)?,
        };
        self.inbox.use_nonce(trader, signed.nonce)?;
        self.run_action(trader, &signed.action, block)
    }

    fn run_action(&mut self, trader: Trader, action: &Action, block: &mut Block) -> ActionResult {
        let done = || json!({"type": "default"});
        match action {
            Action::Order { orders, grouping: Grouping::Na } => {
                Ok(batch("order", orders.iter().map(|order| self.place(trader, order, block))))
            }
            Action::Order { orders, grouping: Grouping::NormalTpsl } => {
                Ok(batch("order", self.place_parent(trader, orders, block)))
            }
            Action::Order { orders, grouping: Grouping::PositionTpsl } => {
                Ok(batch("order", orders.iter().map(|order| self.place_position_tpsl(trader, order, block))))
            }
            Action::Modify(change) => self.modify(trader, change, block).map(|_| done()),
            Action::BatchModify { modifies } => {
                Ok(batch("order", modifies.iter().map(|change| self.modify(trader, change, block))))
            }
            Action::Cancel { cancels } => Ok(batch(
                "cancel",
                cancels.iter().map(|it| self.withdraw(trader, it.asset, OrderId::Oid(it.oid), block)),
            )),
            Action::CancelByCloid { cancels } => {
                let results = cancels.iter().map(|it| self.withdraw(trader, it.asset, OrderId::Cloid(it.cloid), block));
                Ok(batch("cancel", results))
            }
            &Action::UpdateLeverage { asset, is_cross, leverage } => {
                self.set_leverage(trader, asset, is_cross, leverage).map(|()| done())
            }
            &Action::UpdateIsolatedMargin { asset, ntli } => self.add_margin(trader, asset, ntli).map(|()| done()),
        }
    }
}

fn batch(kind: &str, results: impl IntoIterator<Item = ActionResult>) -> Value {
    let statuses = results.into_iter().map(|result| result.unwrap_or_else(|error| json!({"error": error})));
    json!({"type": kind, "data": {"statuses": Value::from_iter(statuses)}})
}
