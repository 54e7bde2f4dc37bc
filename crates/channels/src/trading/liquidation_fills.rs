//! `liquidationFills`: both sides of every liquidation.

use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::fill_pairs;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LiquidationFills {
    aggregates: bool,
}

impl Channel for LiquidationFills {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        if ["addresses", "users", "user"].iter().any(|key| subscription.has(key)) {
            return Err(Error::Invalid);
        }
        refuse_stray_filters(subscription, &[])?;
        Ok(Self { aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Asked.unless(self.aggregates)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Any]
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(fills) = publication.fills() else { return };
        let liquidations = fills.all().iter().filter(|fill| fill.liquidation.is_some());
        fill_pairs::send(out, "liquidationFills", liquidations, self.aggregates);
    }
}
