//! `l2BookDiff2`: each block's changed levels, numbered. The snapshot to start from comes over `/info`.

use super::bundles::{Bundles, Counters};
use super::level_changes::{changed_coins, level_changes};
use super::level_json::Levels;
use crate::channels::coins::{Coins, MarketTypes};
use crate::channels::{Answer, Channel, Context, Event, Joiner};
use crate::domain::json::put;
use crate::fanout::Subscriber;
use crate::protocol::{Dialect, Invalid, Subscription};

#[derive(Default)]
pub struct L2BookDiff2 {
    bundles: Bundles<Coins>,
    counters: Counters,
}

impl Channel for L2BookDiff2 {
    type Topic = Coins;
    const TYPE: &str = "l2BookDiff2";
    const QUERIES: &[&str] = &["l2BookDiffSnapshot"];

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Coins, Invalid> {
        Coins::parse(subscription, MarketTypes::PERP)
    }

    fn replaces(coins: &Coins, earlier: &Coins) -> bool {
        coins.is_wildcard() && earlier.is_wildcard()
    }

    fn check(&self, coins: &Coins, cx: &Context) -> Result<(), Invalid> {
        coins.check(cx)
    }

    fn join(&mut self, coins: &Coins, joiner: Joiner<Coins>, cx: &mut Context) {
        self.bundles.add(coins, coins, (joiner.who, 0), cx.books);
    }

    fn leave(&mut self, coins: &Coins, who: Subscriber, _: &Context) {
        self.bundles.remove(coins, who);
    }

    fn publish(&mut self, event: &Event, cx: &mut Context) {
        let (books, diffs) = match event {
            Event::Reset => return self.counters = Counters::default(),
            Event::Levels(diffs) => (cx.books, diffs),
            _ => return,
        };
        let changed = changed_coins(books, diffs);
        self.counters.advance(&changed);
        self.bundles.send_numbered(Self::TYPE, &changed, &self.counters, cx, |out, coin| {
            put!(
                out,
                r#","levels":"#,
                level_changes(&books[coin].book, diffs.of(coin)).into_iter().collect::<Levels>()
            );
        });
    }

    fn answer(&mut self, request: &mut Subscription, _: Dialect, cx: &Context) -> Result<Answer, Invalid> {
        let coin = cx.coin(&request.coin()?)?;
        let (mut json, levels) = (self.counters.snapshot_start(coin, cx), Levels::all(&cx.books[coin].book));
        Ok(Answer::Slow(Box::new(move || {
            put!(&mut json, levels, "}");
            json
        })))
    }
}
