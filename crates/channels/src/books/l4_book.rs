//! `l4Book`: every order of one book, and then every block's statuses and diffs.

use std::sync::Arc;

use hypergate_core::events::{self, Diff, Status};
use hypergate_core::update::Update;
use hypergate_core::{Block, Coin};
use hypergate_websocket::Close;

use super::l4_json;
use crate::channel::{Channel, REPLAY_BYTES};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{SnapshotKind, Start, Viewer};
use crate::message::{Deferred, Frame, LazyFrame, Message, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Content, Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L4Book {
    coin: Coin,
    checksum: bool,
    rejections: bool,
}

impl Channel for L4Book {
    /// The snapshot, unless the subscriber resumes.
    type View = Option<Arc<LazyFrame>>;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let checksum = subscription.optional("checksum")?.unwrap_or(false);
        let rejections = subscription.optional("rejections")?.unwrap_or(true);
        Ok(Self { coin: subscription.coin()?, checksum, rejections })
    }

    fn kinds(&self) -> &'static [Kind] {
        if self.checksum { &[Kind::Checksums, Kind::Reset] } else { &[Kind::Orders, Kind::Reset] }
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Coin(self.coin.clone())]
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        let found = market.market(&self.coin)?;
        let (checksum, lease) = self.checksum.then(|| market.state.checksums.lease(found)).unzip();
        market.leases.extend(lease);
        let stamp = market.books.stamp;
        let kind = SnapshotKind::Orders { checksum: self.checksum };
        let snapshot = || market.snapshot(&self.coin, kind, || l4_json::lazy_snapshot(found, stamp, checksum));
        Ok(start.resume_after.is_none().then(snapshot))
    }

    fn greet(self: &Arc<Self>, (): &mut (), snapshot: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        if let Some(snapshot) = snapshot.take() {
            joiner.out.push(Message::Lazy(snapshot));
        }
        if let Some(after) = joiner.start.resume_after.filter(|&after| after < joiner.cut.stamp.height) {
            let topic = self.clone();
            let blocks = joiner.cut.history.blocks(after, joiner.cut.stamp.height);
            let steps =
                blocks.map(move |block| topic.replay(&block?)).map(|step| step.map_err(|_| Close::REPLAY_FAILED));
            joiner.deferred = Some(Deferred::new(REPLAY_BYTES, steps));
        }
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let (orders, checksum) = match &publication.content {
            Content::Update(Update::Orders(orders)) => (orders, None),
            Content::Checksums(orders, sums) => (orders, sums.get(&self.coin).copied()),
            _ => return,
        };
        let Some(own) = orders.get(&self.coin) else { return };
        let statuses = own.statuses().filter(|status| self.shows(status));
        if let Some(frame) = l4_json::updates(orders.stamp, statuses, own.diffs(), checksum) {
            out.stream(frame);
        }
    }
}

impl L4Book {
    fn shows(&self, status: &Status) -> bool {
        self.rejections || !status.is_rejection()
    }

    /// A past block's message, if it has one. There is no book to take a checksum of.
    fn replay(&self, block: &Block) -> Result<Option<Frame>, hypergate_core::Error> {
        let (mut respelled_diffs, mut respelled_statuses) = Default::default();
        let mut diffs: Vec<Diff> = events::parse(&block.diffs, &mut respelled_diffs)?;
        let mut statuses: Vec<Status> = events::parse(&block.statuses, &mut respelled_statuses)?;
        diffs.retain(|diff| diff.coin == self.coin.json());
        statuses.retain(|status| status.order.coin() == self.coin.json());
        Diff::take_sides(&mut diffs, &statuses);
        Ok(l4_json::updates(block.stamp, statuses.iter().filter(|status| self.shows(status)), diffs.iter(), None))
    }
}
