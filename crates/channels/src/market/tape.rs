//! What is worked out from the node's events alone, and so can be worked out again after a restart.

use hypergate_core::update::Update;
use hypergate_core::{Coin, Height, Millis, Stream};

use super::candles::Candles;
use super::histories::Histories;
use super::liquidations::Builders;
use super::trades::RecentTrades;
use super::twaps::Twaps;
use crate::publication::Content;

#[derive(Default)]
pub struct Tape {
    pub candles: Candles,
    pub trades: RecentTrades,
    pub twaps: Twaps,
    pub histories: Histories,
    builders: Builders,
    /// It has seen every fill after this time.
    pub whole_since: Millis,
    /// The end of a gap in the fills, whose time is not known yet.
    gap_end: Option<Height>,
}

impl Tape {
    pub fn record(&mut self, update: &Update, publish: &mut impl FnMut(Content)) {
        if let Some(gap) = update.loss().filter(|gap| gap.stream == Stream::Fills) {
            self.gap_end = self.gap_end.max(Some(gap.last()));
        }
        if let Some(stamp) = update.stamp()
            && self.gap_end.take_if(|end| *end <= stamp.height).is_some()
        {
            self.whole_since = stamp.time;
        }
        match update {
            Update::Fills(fills) => {
                publish(Content::Candles(self.candles.follow(fills)));
                self.builders.follow(fills).into_iter().for_each(|found| publish(Content::Liquidations(found)));
                self.twaps.add_slices(fills);
                self.trades.follow(fills);
            }
            Update::Twaps(twaps) => self.twaps.follow(twaps),
            _ => {}
        }
        self.histories.record(update);
    }

    pub fn forget(&mut self, coin: &Coin) {
        self.candles.forget(coin);
        self.trades.forget(coin);
    }

    /// Keeps what the tape that it replaces had from elsewhere than the node's events.
    pub fn inherit(&mut self, old: Self) {
        self.candles.inherit(old.candles);
        self.twaps.inherit(old.twaps);
        self.histories.inherit(old.histories);
    }
}
