//! `positions`: the perp positions that each block's fills changed, of some wallets or of all.

use std::collections::BTreeMap;

use hypergate_core::events::Fill;
use hypergate_core::json::{put, put_array};
use hypergate_core::{Address, MarketType, Stamp};

use crate::channel::Channel;
use crate::error::Error;
use crate::message::{Frame, Messages};
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Kind, Publication, Subject};

const POSITION_BYTES: usize = 96;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Positions {
    /// A sorted set. `None` for everyone.
    wallets: Option<Vec<Address>>,
}

impl Channel for Positions {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        refuse_stray_filters(subscription, &["addresses"])?;
        // The size of a request bounds the list, and its memory is charged to the key.
        let wallets = subscription.has("addresses").then(|| subscription.addresses_up_to("addresses", usize::MAX));
        let wrong = |_| Error::unavailable("addresses must list one or more, each 0x and 40 hex digits");
        Ok(Self { wallets: wallets.transpose().map_err(wrong)? })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills]
    }

    fn subjects(&self) -> Vec<Subject> {
        match &self.wallets {
            Some(wallets) => wallets.iter().copied().map(Subject::User).collect(),
            None => vec![Subject::Any],
        }
    }

    fn breadth(&self) -> usize {
        self.wallets.as_ref().map_or(1, Vec::len)
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(fills) = publication.fills() else { return };
        match &self.wallets {
            Some(wallets) => send(fills.stamp, fills.at(&fills.by_user().get_all(wallets)), out),
            None => send(fills.stamp, fills.all().iter(), out),
        }
    }
}

/// A spot balance also moves with fees and transfers, so its fills do not give it.
fn send<'a>(stamp: Stamp, fills: impl Iterator<Item = &'a Fill<'a>>, out: &mut Messages) {
    let mut last_fills = BTreeMap::new();
    for fill in fills.filter(|fill| fill.coin.market_type() == MarketType::Perp) {
        last_fills.insert((fill.user, &fill.coin), fill);
    }
    if last_fills.is_empty() {
        return;
    }
    out.stream(Frame::build(100 + last_fills.len() * POSITION_BYTES, |out| {
        put!(out, r#"{"channel":"positions","data":{"time":"#, stamp.time, r#","block_height":"#, stamp.height);
        put!(out, r#","positions":"#);
        put_array(out, last_fills.values(), |out, fill| {
            put!(out, r#"{"user":"#, fill.user, r#","coin":"#, fill.coin, r#","szi":"#, fill.end_position(), "}");
        });
        put!(out, "}}");
    }));
}
