//! `l4BookUpdates`: each block's statuses and diffs, numbered. The snapshot to start from comes over `/info`.

use hypergate_core::json::{put, put_array};
use hypergate_core::update::CoinOrders;

use super::l4_json::{DIFF_BYTES, ORDER_BYTES, STATUS_BYTES, put_orders, put_status};
use super::updates_json::{put_numbered_start, snapshot_start, updates};
use crate::channel::Channel;
use crate::coins::{Coins, MarketTypes};
use crate::error::Error;
use crate::market::{Answer, Viewer};
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

const MAX_COINS: usize = 64;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L4BookUpdates(Coins);

impl Channel for L4BookUpdates {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        match Coins::parse(subscription, MarketTypes::ALL)? {
            Coins::Named(coins) if coins.len() <= MAX_COINS => Ok(Self(Coins::Named(coins))),
            _ => Err(Error::Invalid),
        }
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Orders]
    }

    fn subjects(&self) -> Vec<Subject> {
        self.0.subjects()
    }

    fn breadth(&self) -> usize {
        self.0.usual_count()
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Some(orders) = publication.orders() else { return };
        let active = self.0.select(orders.coins(), |coin| orders.get(coin), |own| (own.coin(), own.number()));
        if active.is_empty() {
            return;
        }
        let bytes = |own: &CoinOrders| 128 + own.statuses().len() * STATUS_BYTES + own.diffs().count() * DIFF_BYTES;
        let capacity = active.iter().map(bytes).sum();
        out.stream(updates("l4BookUpdates", orders.stamp, Some(&publication.epoch), capacity, active, put_entry));
    }
}

fn put_entry(out: &mut Vec<u8>, own: CoinOrders) {
    put_numbered_start(out, own.coin(), own.orders_sequence());
    put!(out, r#","order_statuses":"#);
    put_array(out, own.statuses(), put_status);
    put!(out, r#","book_diffs":"#);
    put_array(out, own.diffs(), |out, diff| {
        put!(out, r#"{"user":"#, diff.user, r#","oid":"#, diff.oid, r#","side":"#, diff.side, r#","px":"#, diff.px);
        put!(out, r#","coin":"#, diff.coin, r#","raw_book_diff":"#, diff.change, "}");
    });
    out.push(b'}');
}

/// `l4BookSnapshot`.
pub fn answer(request: &mut Subscription, _: Dialect, market: &mut Viewer) -> Result<Answer, Error> {
    let coin = request.coin()?;
    let found = market.fresh_market(&coin)?;
    let mut json = snapshot_start(&coin, market.books.stamp, &market.state.epoch, found.orders_sequence);
    let bytes = 16 + found.book.len() * ORDER_BYTES;
    Ok(Answer::slow(found.book.copy_bytes(), bytes, || {
        let book = found.book.copy();
        move || {
            json.reserve_exact(bytes);
            put_orders(&mut json, &coin, &book);
            json.push(b'}');
            json
        }
    }))
}
