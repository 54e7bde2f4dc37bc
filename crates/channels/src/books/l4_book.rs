//! `l4Book`: every order of one book, and then every block's statuses and diffs.

use std::sync::Arc;

use hypergate_core::Coin;
use hypergate_core::events::{Diff, Status};
use hypergate_core::update::Update;

use super::l4_json;
use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{SnapshotKind, Start, Viewer};
use crate::message::{LazyFrame, Message, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Content, Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L4Book {
    coin: Coin,
    checksum: bool,
    rejections: bool,
}

impl Channel for L4Book {
    /// The snapshot of the last whole block, unless the subscriber resumes, and the checksum after any parts since.
    type View = (Option<Arc<LazyFrame>>, Option<u32>);
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let checksum = subscription.optional("checksum")?.unwrap_or(false);
        let rejections = subscription.optional("rejections")?.unwrap_or(true);
        Ok(Self { coin: subscription.coin()?, checksum, rejections })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Asked
    }

    fn kinds(&self) -> &'static [Kind] {
        if self.checksum { &[Kind::Checksums, Kind::Sync] } else { &[Kind::Orders, Kind::Sync] }
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Coin(self.coin.clone())]
    }

    fn covers(&self, coin: &Coin) -> bool {
        *coin == self.coin
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        let found = market.market(&self.coin)?;
        let (checksum, latest_checksum) = self.checksum.then(|| market.checksums(found)).unzip();
        let stamp = market.books.stamp;
        let kind = SnapshotKind::Orders { checksum: self.checksum };
        let snapshot = || market.snapshot(&self.coin, kind, || l4_json::lazy_snapshot(found, stamp, checksum));
        Ok(((start.resume_after.is_none() && !found.is_stale).then(snapshot), latest_checksum))
    }

    fn greet(self: &Arc<Self>, (): &mut (), (snapshot, checksum): &mut Self::View, joiner: &mut Joiner) -> Greeting {
        if let Some(snapshot) = snapshot.take() {
            joiner.out.push(Message::Lazy(snapshot));
        }
        let parts = joiner.parts.iter().filter_map(|part| part.orders()?.get(&self.coin));
        let statuses = parts.clone().flat_map(|part| part.statuses()).filter(|status| self.shows(status));
        let diffs = parts.flat_map(|part| part.diffs());
        if let Some(frame) = l4_json::updates(joiner.cut.stamp, statuses, diffs, *checksum) {
            joiner.out.stream(frame);
        }
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        for fresh in publication.resynced(|coin| self.covers(coin)) {
            let checksum = fresh.orders_checksum.filter(|_| self.checksum);
            out.push(Message::Lazy(l4_json::lazy_snapshot_of(&self.coin, publication.stamp, &fresh.orders, checksum)));
        }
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

    /// There is no book to take a checksum of.
    fn replay(&self, parts: &[Arc<Publication>], out: &mut Messages) {
        let Some(first) = parts.first() else { return };
        let diffs = parts.iter().flat_map(|part| part.raw_diffs());
        let mut diffs: Vec<Diff> = diffs.filter(|diff| diff.coin == self.coin.json()).copied().collect();
        let statuses = parts.iter().filter_map(|part| part.statuses()).flat_map(|statuses| statuses.all());
        let statuses: Vec<Status> =
            statuses.filter(|status| status.order.coin() == self.coin.json()).copied().collect();
        Diff::take_sides(&mut diffs, &statuses);
        let shown = statuses.iter().filter(|status| self.shows(status));
        l4_json::updates(first.stamp, shown, diffs.iter(), None).into_iter().for_each(|frame| out.stream(frame));
    }
}

impl L4Book {
    fn shows(&self, status: &Status) -> bool {
        self.rejections || !status.is_rejection()
    }
}
