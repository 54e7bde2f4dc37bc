//! `l4BookUpdates`: each block's statuses and diffs, numbered. The snapshot to start from comes over `/info`.

use super::bundles::{Bundles, Counters};
use super::l4_json::{DIFF_BYTES, ORDER_BYTES, STATUS_BYTES, put_orders, put_status};
use crate::book::Applied;
use crate::channels::coins::{Coins, MarketTypes};
use crate::channels::{Answer, Channel, Context, Event, Joiner};
use crate::domain::json::{put, put_array};
use crate::fanout::Subscriber;
use crate::protocol::{Dialect, Invalid, Subscription};

const MAX_COINS: usize = 64;

#[derive(Default)]
pub struct L4BookUpdates {
    bundles: Bundles<Coins>,
    counters: Counters,
}

impl Channel for L4BookUpdates {
    type Topic = Coins;
    const TYPE: &str = "l4BookUpdates";
    const QUERIES: &[&str] = &["l4BookSnapshot"];

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Coins, Invalid> {
        match Coins::parse(subscription, MarketTypes::ALL)? {
            Coins::Named(coins) if coins.len() <= MAX_COINS => Ok(Coins::Named(coins)),
            _ => Err(Invalid::Subscription),
        }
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
        let orders = match event {
            Event::Reset => return self.counters = Counters::default(),
            Event::Orders(orders) => orders,
            _ => return,
        };
        let mut changed: Vec<_> = orders.coins().collect();
        changed.sort_unstable();
        self.counters.advance(&changed);
        self.bundles.send_numbered(Self::TYPE, &changed, &self.counters, cx, |out, coin| {
            let (statuses, diffs) = (orders.statuses.of(coin), orders.diffs.of(coin));
            out.reserve(64 + statuses.len() * STATUS_BYTES + diffs.len() * DIFF_BYTES);
            put!(out, r#","order_statuses":"#);
            put_array(out, statuses, put_status);
            put!(out, r#","book_diffs":"#);
            put_array(out, diffs, |out, Applied { side, diff, .. }| {
                put!(out, r#"{"user":"#, diff.user, r#","oid":"#, diff.oid, r#","side":"#, side, r#","px":"#, diff.px);
                put!(out, r#","coin":"#, diff.coin, r#","raw_book_diff":"#, diff.change, "}");
            });
        });
    }

    fn answer(&mut self, request: &mut Subscription, _: Dialect, cx: &Context) -> Result<Answer, Invalid> {
        let coin = request.coin()?;
        let id = cx.coin(&coin)?;
        let (mut json, book) = (self.counters.snapshot_start(id, cx), cx.books[id].book.copy());
        Ok(Answer::Slow(Box::new(move || {
            json.reserve(16 + book.order_count() * ORDER_BYTES);
            put_orders(&mut json, &coin, &book);
            json.push(b'}');
            json
        })))
    }
}
