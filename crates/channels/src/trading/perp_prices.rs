//! `perpPrices`: the mark, oracle and external prices of a builder's dex.

use std::sync::Arc;

use hypergate_core::events::Prices;
use hypergate_core::json::{put, put_joined};
use hypergate_core::{Coin, Stamp};

use crate::channel::Channel;
use crate::coins::Dex;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{Start, Viewer};
use crate::message::{Frame, Messages};
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Content, Kind, PriceList, Publication, Subject};

const COIN_BYTES: usize = 96;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DexPrices(Dex);

impl Channel for DexPrices {
    type View = PriceList;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        refuse_stray_filters(subscription, &["dex"])?;
        let dex = subscription.optional::<String>("dex")?.filter(|dex| !dex.is_empty());
        let unnamed = || Error::unavailable("dex must name a builder's dex: a node writes no prices of the first");
        dex.map(|dex| Self(Dex(dex))).ok_or_else(unnamed)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Prices]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Any]
    }

    fn shows_past(&self) -> bool {
        true
    }

    fn view(&self, market: &mut Viewer, _: &mut Start) -> Result<PriceList, Error> {
        let known = market.state.perp_prices.of(&self.0);
        // A dex can have prices and no book.
        if known.is_empty() {
            market.check_dex(&self.0).map_err(|_| Error::unavailable("no builder's dex has that name"))?;
        }
        Ok(known)
    }

    fn greet(self: &Arc<Self>, (): &mut (), known: &mut PriceList, joiner: &mut Joiner) -> Greeting {
        joiner.out.stream(message(joiner.cut.events, &Vec::from_iter(&*known)));
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Content::Prices(changed) = &publication.content else { return };
        let own: Vec<_> = changed.iter().filter(|(coin, _)| self.0.has(coin)).collect();
        if !own.is_empty() {
            out.stream(message(publication.stamp, &own));
        }
    }
}

fn message(stamp: Stamp, prices: &[&(Coin, Prices)]) -> Frame {
    Frame::build(100 + prices.len() * COIN_BYTES, |out| {
        put!(out, r#"{"channel":"perpPrices","data":{"time":"#, stamp.time, r#","block_height":"#, stamp.height);
        put!(out, r#","prices":{"#);
        put_joined(out, prices, |out, (coin, Prices { mark, oracle, external })| {
            put!(out, coin, r#":{"markPx":"#, mark, r#","oraclePx":"#, oracle, r#","externalPx":"#, external, "}");
        });
        put!(out, "}}}");
    })
}
