//! Makes the tables' rows from the node's events.

use std::borrow::Cow;
use std::collections::BTreeMap;

use hypergate_core::events::{Status, UserItems};
use hypergate_core::update::{Fills, Statuses, Update};
use hypergate_core::{Height, Millis, Stamp, put};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Candles, Row, Table};

/// The rows of one update, in its order.
pub fn rows(table: Table, update: &Update) -> Vec<Row> {
    match (table, update) {
        (Table::Fills, Update::Fills(fills)) => {
            let height = fills.stamp.height;
            let all = fills.all().iter();
            all.map(|fill| Row { key: fill.user.to_string(), time: fill.time, height, event: fill.json.into() })
                .collect()
        }
        (Table::Trades, Update::Fills(fills)) => trades(fills),
        (Table::Candles, Update::Fills(fills)) => {
            let mut candles = Candles::new(Candles::MINUTE);
            candles.follow(fills);
            candles.take_before(Millis::MAX)
        }
        (Table::Orders, Update::Statuses(statuses)) => orders(statuses),
        (Table::Funding, Update::Misc(misc)) => by_user(&misc.parsed().fundings, misc.stamp.height),
        (Table::Ledger, Update::Misc(misc)) => by_user(&misc.parsed().ledger, misc.stamp.height),
        (Table::FundingRates, Update::Misc(misc)) => rates(&misc.parsed().fundings, misc.stamp.height),
        _ => Vec::new(),
    }
}

/// As [`rows`], but `orders` has every status, as the node wrote it.
pub fn exported_rows(table: Table, update: &Update) -> Vec<Row> {
    let (Table::Orders, Update::Statuses(statuses)) = (table, update) else { return rows(table, update) };
    let row = |status: &Status| order_row(status, statuses.stamp, |_| text(status.json()));
    statuses.all().iter().filter_map(row).collect()
}

fn text(json: &[u8]) -> String {
    String::from_utf8_lossy(json).into_owned()
}

fn trades(fills: &Fills) -> Vec<Row> {
    let mut rows = Vec::new();
    for coin in fills.traded_coins() {
        for trade in fills.trades(coin) {
            let (fill, [buyer, seller], mut json) = (trade.fill, trade.users, Vec::new());
            put!(&mut json, r#"{"coin":"#, coin, r#","side":"#, trade.taker, r#","px":"#, trade.px);
            put!(&mut json, r#","sz":"#, fill.sz, r#","time":"#, fill.time, r#","hash":"#, fill.hash);
            put!(&mut json, r#","tid":"#, fill.tid, r#","users":["#, buyer, ",", seller, "]}");
            rows.push(Row { key: coin.name(), time: fill.time, height: fills.stamp.height, event: text(&json) });
        }
    }
    rows
}

/// As `historicalOrders` has them. It goes without the orders that were refused at once, which are most.
fn orders(statuses: &Statuses) -> Vec<Row> {
    // A stop can be rejected when it triggers. Without that status, it would seem open for ever.
    let is_kept = |status: &&Status| !status.is_rejection() || status.order.timestamp() < statuses.stamp.time;
    let mut json = Vec::new();
    let row = |status: &Status| {
        order_row(status, statuses.stamp, |time| {
            json.clear();
            put!(&mut json, r#"{"order":"#);
            status.order.put_whole(&mut json);
            put!(&mut json, r#","status":"#, status.word(), r#","statusTimestamp":"#, time, "}");
            text(&json)
        })
    };
    statuses.all().iter().filter(is_kept).filter_map(row).collect()
}

/// `event` is given the row's time.
fn order_row(status: &Status, stamp: Stamp, event: impl FnOnce(Millis) -> String) -> Option<Row> {
    let time = status.time().unwrap_or(stamp.time);
    Some(Row { key: status.user()?.to_string(), time, height: stamp.height, event: event(time) })
}

fn by_user(items: &UserItems, height: Height) -> Vec<Row> {
    #[derive(Deserialize)]
    struct Timed {
        time: Millis,
    }
    let rows = items.iter().filter_map(|(user, json)| {
        let Timed { time } = serde_json::from_slice(json).ok()?;
        Some(Row { key: user.to_string(), time, height, event: text(json) })
    });
    rows.collect()
}

/// Every payment in a coin has the same rate. The node does not write the premium.
fn rates(payments: &UserItems, height: Height) -> Vec<Row> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Payment<'a> {
        time: Millis,
        #[serde(borrow)]
        coin: Cow<'a, str>,
        funding_rate: &'a RawValue,
    }
    let payments = payments.iter().filter_map(|(_, json)| serde_json::from_slice::<Payment>(json).ok());
    let mut rates = BTreeMap::new();
    rates.extend(payments.map(|payment| ((payment.coin, payment.time), payment.funding_rate)));
    let rows = rates.into_iter().map(|((coin, time), rate)| {
        let event = serde_json::json!({"coin": coin, "fundingRate": rate, "premium": null, "time": time});
        Row { key: coin.into_owned(), time, height, event: event.to_string() }
    });
    rows.collect()
}
