//! Signed actions that wait for the next block, and the accounts that send them.

use std::collections::{BTreeMap, BTreeSet};

use tokio::sync::oneshot;

use crate::action::{ActionResult, SignedAction};
use crate::address::Address;
use crate::json::unquoted;
use crate::trader::Trader;

/// An account's highest nonces are kept, and anything below them is refused.
const NONCES_KEPT: usize = 100;

#[derive(Default)]
pub struct Inbox {
    pub waiting: Vec<(SignedAction, oneshot::Sender<ActionResult>)>,
    pub guests: BTreeMap<Address, Trader>,
    nonces: BTreeMap<Trader, BTreeSet<u64>>,
}

impl Inbox {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn open_account(&mut self, address: Address) -> Result<Trader, String> {
        if self.guests.len() >= Trader::MAX_GUESTS {
            let address = unquoted(&address);
            return Err(format!("The simulator has no room for the new account {address}. Sign with the demo key."));
        }
        let guest = Trader::Guest { number: self.guests.len() as u16, address };
        self.guests.insert(address, guest);
        Ok(guest)
    }

    pub fn use_nonce(&mut self, trader: Trader, nonce: u64) -> Result<(), String> {
        let used = self.nonces.entry(trader).or_default();
        if used.len() == NONCES_KEPT && used.first().is_some_and(|&lowest| nonce < lowest) {
            return Err(format!("Invalid nonce: nonce {nonce} is too low"));
        }
        if !used.insert(nonce) {
            return Err(format!("Invalid nonce: duplicate nonce {nonce}"));
        }
        if used.len() > NONCES_KEPT {
            used.pop_first();
        }
        Ok(())
    }
}
