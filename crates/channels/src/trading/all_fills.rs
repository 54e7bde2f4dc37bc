//! `allFills`: both sides of every trade, in some coins or in all.

use crate::channel::{Channel, Earliness};
use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::fill_pairs;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AllFills {
    coins: Coins,
    aggregates: bool,
}

impl Channel for AllFills {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        refuse_stray_filters(subscription, &["coin", "coins", "marketTypes"])?;
        let coins = Coins::parse(subscription, MarketTypes::ALL)?;
        Ok(Self { coins, aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Asked.unless(self.aggregates)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills]
    }

    fn subjects(&self) -> Vec<Subject> {
        self.coins.subjects()
    }

    fn breadth(&self) -> usize {
        if self.coins.is_wildcard() { 1 } else { self.coins.usual_count() }
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(fills) = publication.fills() else { return };
        let own = fills.all().iter().filter(|fill| self.coins.covers(&fill.coin));
        fill_pairs::send(out, "allFills", own, self.aggregates);
    }
}
