//! `builderFills`: the fills of orders that came through certain builders.

use hypergate_core::Address;

use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::fill_pairs;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BuilderFills {
    builders: Vec<Address>,
    /// `builder` is another subscription than `addresses` with one entry.
    is_list: bool,
    aggregates: bool,
}

impl Channel for BuilderFills {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let is_list = subscription.has("addresses");
        let builders = match (is_list, subscription.has("builder")) {
            (true, true) => return Err(Error::Invalid),
            (true, false) => subscription.addresses("addresses")?,
            (false, _) => vec![subscription.builder()?],
        };
        refuse_stray_filters(subscription, &["builder", "addresses"])?;
        Ok(Self { builders, is_list, aggregates: subscription.or_default("aggregateByTime", false)? })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Asked.unless(self.aggregates)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills]
    }

    fn subjects(&self) -> Vec<Subject> {
        self.builders.iter().copied().map(Subject::Builder).collect()
    }

    fn breadth(&self) -> usize {
        self.builders.len()
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(fills) = publication.fills() else { return };
        let own = fills.by_builder().get_all(&self.builders);
        fill_pairs::send(out, "builderFills", fills.at(&own), self.aggregates);
    }
}
