//! `feedStatus`. Each connection's message has a height of its own, so the hub leaves the encoding to its sink.

use std::sync::Arc;

use crate::channel::Channel;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{Start, Viewer};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Subject};
use crate::status::FeedStatus;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FeedStatuses;

impl Channel for FeedStatuses {
    type View = Arc<FeedStatus>;
    type State = ();

    fn parse(_: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        Ok(Self)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Status]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Any]
    }

    fn view(&self, market: &mut Viewer, _: &mut Start) -> Result<Self::View, Error> {
        Ok(market.state.status())
    }

    fn greet(self: &Arc<Self>, (): &mut (), status: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        joiner.status = Some(status.clone());
        Greeting::Done
    }
}
