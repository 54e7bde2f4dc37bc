//! `allFills`: both sides of every trade, in one coin or in all.

use hypergate_core::Coin;

use crate::channel::Channel;
use crate::error::Error;
use crate::fill_pairs;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AllFills {
    coin: Option<Coin>,
    aggregates: bool,
}

impl Channel for AllFills {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let coin = subscription.has("coin").then(|| subscription.coin()).transpose()?;
        Ok(Self { coin, aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![self.coin.clone().map_or(Subject::Any, Subject::Coin)]
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(fills) = publication.fills() else { return };
        let own = fills.all().iter().filter(|fill| self.coin.as_ref().is_none_or(|coin| *coin == fill.coin));
        fill_pairs::send(out, "allFills", own, self.aggregates);
    }
}
