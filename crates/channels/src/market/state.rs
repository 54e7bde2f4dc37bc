use std::sync::Arc;

use hypergate_core::Height;
use hypergate_core::book::Books;
use hypergate_core::update::{Fills, Update};

use super::candles::Candles;
use super::checksums::Checksums;
use super::copies::Copies;
use super::histories::Histories;
use super::liquidations::Builders;
use super::mids::MidPrices;
use super::trades::RecentTrades;
use super::twaps::Twaps;
use crate::publication::{Content, Publication};

/// Follows every update, and turns it into publications.
#[derive(Default)]
pub struct MarketState {
    pub(crate) epoch: Arc<str>,
    /// How far the fills have come, which can be a moment behind the books.
    pub(crate) fills_height: Option<Height>,
    pub(crate) copies: Copies,
    pub(crate) checksums: Checksums,
    pub(crate) mids: MidPrices,
    pub(crate) candles: Candles,
    pub(crate) trades: RecentTrades,
    pub(crate) twaps: Twaps,
    pub(crate) histories: Histories,
    builders: Builders,
}

impl MarketState {
    /// Publishes the update itself first, so that the hubs can start on it while the rest is worked out.
    pub fn record(&mut self, update: &Update, books: &Books, publish: &mut impl FnMut(Publication)) {
        if let Update::Reset(_) = update {
            self.epoch = uuid::Uuid::new_v4().to_string().into();
        }
        let height = update.stamp().unwrap_or(books.stamp).height;
        let epoch = self.epoch.clone();
        let mut publish = |content| publish(Publication::new(content, height, epoch.clone()));
        publish(Content::Update(update.clone()));

        match update {
            Update::Reset(stamp) => {
                self.fills_height.get_or_insert(stamp.height);
                self.copies = Copies::default();
                self.checksums = Checksums::default();
                self.mids.start_again(books);
                self.candles.seen_since = Some(stamp.time);
            }
            Update::Orders(orders) => {
                if let Some(sums) = self.checksums.follow(orders, books) {
                    publish(Content::Checksums(orders.clone(), sums));
                }
                orders.diffs.coins().for_each(|diffs| self.mids.refresh(diffs.coin(), books));
            }
            Update::Fills(fills) => self.record_fills(fills, books, &mut publish),
            Update::Twaps(twaps) => self.twaps.follow(&twaps.statuses),
            Update::Delisted(coins) => {
                for coin in coins.iter() {
                    self.copies.forget(coin);
                    self.candles.forget(coin);
                    self.trades.forget(coin);
                }
                self.mids.forget(coins);
            }
            Update::Diffs(_) | Update::Statuses(_) | Update::Misc(_) => {}
        }
        if let Some(states) = self.twaps.take_changes() {
            publish(Content::TwapStates(states));
        }
        self.histories.record(update);
    }

    fn record_fills(&mut self, fills: &Arc<Fills>, books: &Books, publish: &mut impl FnMut(Content)) {
        self.fills_height = Some(fills.stamp.height);
        publish(Content::Candles(self.candles.follow(fills)));
        if let Some(liquidations) = self.builders.follow(fills) {
            publish(Content::Liquidations(liquidations));
        }
        self.twaps.add_slices(fills.all());
        self.trades.follow(fills);
        self.mids.follow_trades(fills, books);
    }

    /// Notes a block whose fills were read, even if it had none.
    pub fn note_fills_height(&mut self, height: Option<Height>) {
        self.fills_height = height.or(self.fills_height);
    }

    /// Publishes what has piled up. Call it while the books are current, after each block and each view.
    pub fn settle(&mut self, books: &Books, publish: &mut impl FnMut(Publication)) {
        let changes = [self.mids.take_changes().map(Content::Mids), self.twaps.take_changes().map(Content::TwapStates)];
        for content in changes.into_iter().flatten() {
            publish(Publication::new(content, books.stamp.height, self.epoch.clone()));
        }
    }
}
