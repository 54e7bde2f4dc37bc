//! `trades`: one coin's trades, starting with the last 30.

use std::sync::Arc;

use hypergate_core::Coin;
use hypergate_core::json::{put, put_array};

use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::trades::KeptTrade;
use crate::market::{Start, Viewer};
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

const TRADE_BYTES: usize = 288;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Trades(Coin);

impl Channel for Trades {
    type View = Vec<KeptTrade>;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        subscription.coin().map(Self)
    }

    fn earliness(&self) -> Earliness {
        Earliness::Always
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Coin(self.0.clone())]
    }

    fn shows_past(&self) -> bool {
        true
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        Ok(if start.resume_after.is_some() { Vec::new() } else { market.state.tape.trades.of(&self.0) })
    }

    fn greet(self: &Arc<Self>, (): &mut (), recent: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        self.send(recent.drain(..), &mut joiner.out);

        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        if let Some(fills) = publication.fills() {
            self.send(fills.trades(&self.0).map(KeptTrade::from), out);
        }
    }
}

impl Trades {
    /// Never sends an empty list.
    fn send(&self, trades: impl ExactSizeIterator<Item = KeptTrade>, out: &mut Messages) {
        if trades.len() == 0 {
            return;
        }
        out.event(32 + trades.len() * TRADE_BYTES, |out| {
            put!(out, r#"{"channel":"trades","data":"#);
            put_array(out, trades, |out, trade| {
                let [buyer, seller] = trade.users;
                put!(out, r#"{"coin":"#, self.0, r#","side":"#, trade.taker, r#","px":"#, trade.px);
                put!(out, r#","sz":"#, trade.sz, r#","time":"#, trade.time, r#","hash":"#, trade.hash[..]);
                put!(out, r#","tid":"#, trade.tid, r#","users":["#, buyer, ",", seller, "]}");
            });
        });
    }
}
