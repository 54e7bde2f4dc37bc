//! GoldRush's forms of `userFills`, `orderUpdates` and the ledger, which take a list of wallets and send no history.

use std::hash::Hash;

use hypergate_core::Address;
use hypergate_core::events::Status;
use hypergate_core::json::{put, put_array};
use hypergate_core::update::Update;
use serde_json::Value;

use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::fill_pairs;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

const UPDATE_BYTES: usize = 560;

pub type WalletFills = WalletList<Fills>;
pub type WalletOrders = WalletList<Orders>;
pub type WalletLedger = WalletList<Ledger>;

pub fn has_list(subscription: &Subscription) -> bool {
    subscription.has("addresses") || subscription.has("users")
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WalletList<E> {
    /// A sorted set.
    wallets: Vec<Address>,
    events: E,
}

/// Which of the wallets' events a list gets.
pub trait WalletEvents: Default + Ord + Hash + Send + Sync + 'static {
    const KINDS: &[Kind];

    fn parse(_subscription: &mut Subscription) -> Result<Self, Error> {
        Ok(Self::default())
    }

    fn aggregates(&self) -> bool {
        false
    }

    fn encode(&self, wallets: &[Address], publication: &Publication, out: &mut Messages);
}

impl<E: WalletEvents> Channel for WalletList<E> {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let wallets = match ["addresses", "users", "user"].map(|key| subscription.has(key)) {
            [true, false, false] => subscription.addresses("addresses")?,
            [false, true, false] => subscription.addresses("users")?,
            _ => return Err(Error::Invalid),
        };
        Ok(Self { wallets, events: E::parse(subscription)? })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Asked.unless(self.events.aggregates())
    }

    fn kinds(&self) -> &'static [Kind] {
        E::KINDS
    }

    fn subjects(&self) -> Vec<Subject> {
        self.wallets.iter().copied().map(Subject::User).collect()
    }

    fn breadth(&self) -> usize {
        self.wallets.len()
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        self.events.encode(&self.wallets, publication, out);
    }
}

#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fills {
    aggregates: bool,
}

impl WalletEvents for Fills {
    const KINDS: &[Kind] = &[Kind::Fills];

    fn parse(subscription: &mut Subscription) -> Result<Self, Error> {
        Ok(Self { aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn aggregates(&self) -> bool {
        self.aggregates
    }

    fn encode(&self, wallets: &[Address], publication: &Publication, out: &mut Messages) {
        let Some(fills) = publication.fills() else { return };
        fill_pairs::send(out, "userFills", fills.at(&fills.by_user().get_all(wallets)), self.aggregates);
    }
}

#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Orders;

impl WalletEvents for Orders {
    const KINDS: &[Kind] = &[Kind::Statuses];

    fn encode(&self, wallets: &[Address], publication: &Publication, out: &mut Messages) {
        let Some(statuses) = publication.statuses() else { return };
        let own = statuses.by_user().get_all(wallets);
        if !own.is_empty() {
            out.event(40 + own.len() * UPDATE_BYTES, |out| {
                put!(out, r#"{"channel":"orderUpdates","updates":"#);
                put_array(out, statuses.at(&own), put_update);
            });
        }
    }
}

fn put_update(out: &mut Vec<u8>, status: &Status) {
    put!(out, r#"{"time":"#, status.time_and_user());
    if status.hash() != b"null" {
        put!(out, r#","hash":"#, status.hash());
    }
    let builder: Value = serde_json::from_slice(status.builder()).unwrap_or_default();
    put!(out, r#","status":"#, status.word(), r#","builder":"#, builder.get("b").unwrap_or(&builder), r#","order":"#);
    status.order.put_goldrush(out);
    out.push(b'}');
}

#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ledger;

impl WalletEvents for Ledger {
    const KINDS: &[Kind] = &[Kind::Misc];

    fn encode(&self, wallets: &[Address], publication: &Publication, out: &mut Messages) {
        let Some(Update::Misc(misc)) = publication.update() else { return };
        let ledger = &misc.parsed().ledger;
        for &user in wallets.iter().filter(|&&user| ledger.of(user).next().is_some()) {
            out.event(512, |out| {
                put!(out, r#"{"channel":"userNonFundingLedgerUpdates","data":{"user":"#, user);
                put!(out, r#","isSnapshot":false,"nonFundingLedgerUpdates":"#);
                put_array(out, ledger.of(user), |out, update| put!(out, update));
                out.push(b'}');
            });
        }
    }
}
