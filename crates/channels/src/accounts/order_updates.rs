//! `orderUpdates`, in Hyperliquid's form: one user's order statuses.

use hypergate_core::Address;
use hypergate_core::json::{put, put_array};

use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

const UPDATE_BYTES: usize = 260;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OrderUpdates(Address);

impl Channel for OrderUpdates {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        subscription.address("user").map(Self)
    }

    fn earliness(&self) -> Earliness {
        Earliness::Always
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Statuses]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::User(self.0)]
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(statuses) = publication.statuses() else { return };
        let own = statuses.by_user().get(&self.0);
        if own.is_empty() {
            return;
        }
        out.event(40 + own.len() * UPDATE_BYTES, |out| {
            put!(out, r#"{"channel":"orderUpdates","data":"#);
            put_array(out, statuses.at(own), |out, status| {
                let order = &status.order;
                put!(out, r#"{"order":{"coin":"#, order.coin_to_timestamp(), r#","origSz":"#, order.orig_sz());
                if order.cloid() != b"null" {
                    put!(out, r#","cloid":"#, order.cloid());
                }
                put!(out, r#"},"status":"#, status.word(), r#","statusTimestamp":"#);
                put!(out, status.time().unwrap_or(statuses.stamp.time), "}");
            });
        });
    }
}
