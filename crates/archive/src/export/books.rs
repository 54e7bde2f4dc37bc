//! The tables of the books: the starting book, and then each change. After a gap, the book starts again.

use std::collections::HashMap;
use std::time::Instant;

use hypergate_core::book::{Books, Level, Market, Order};
use hypergate_core::events::{Change, Diff};
use hypergate_core::update::Update;
use hypergate_core::{Address, Coin, Follower, Height, Output, Side, Stamp, Stream};
use serde_json::{Value, json};

use super::sink::Sink;
use super::{Export, ExportTable};
use crate::Archive;
use crate::error::Result;
use crate::read::Playback;
use crate::tables::Kind::{Boolean, Decimal, Integer, Text};
use crate::tables::{Column, Row};

pub fn columns(table: ExportTable) -> Vec<Column> {
    let fields: &[_] = match table {
        ExportTable::L4 => &[
            ("is_snapshot", Boolean, "/isSnapshot"),
            ("change", Text, "/change"),
            ("side", Text, "/side"),
            ("px", Decimal, "/px"),
            ("sz", Decimal, "/sz"),
            ("oid", Integer, "/oid"),
            ("user", Text, "/user"),
            ("insert_before", Integer, "/insertBefore"),
        ],
        ExportTable::L2 => &[
            ("is_snapshot", Boolean, "/isSnapshot"),
            ("side", Text, "/side"),
            ("px", Decimal, "/px"),
            ("sz", Decimal, "/sz"),
            ("n", Integer, "/n"),
        ],
        _ => &[
            ("bid_px", Decimal, "/bidPx"),
            ("bid_sz", Decimal, "/bidSz"),
            ("bid_n", Integer, "/bidN"),
            ("ask_px", Decimal, "/askPx"),
            ("ask_sz", Decimal, "/askSz"),
            ("ask_n", Integer, "/askN"),
        ],
    };
    Column::list("coin", fields)
}

/// Plays a range, and gives `visit` each update with the books as they are after it.
pub fn play(
    archive: &Archive,
    streams: &[Stream],
    (coin, range): (Option<&Coin>, (Height, Height)),
    progress: &dyn Fn(Height),
    mut visit: impl FnMut(&Update, &Books) -> Result<()>,
) -> Result<()> {
    let (mut playback, first) = Playback::open(archive, streams, range, coin)?;
    let (mut inputs, now) = (Some(first), Instant::now());
    let mut follower = Follower::new(now);
    while let Some(step) = inputs {
        for input in step {
            for output in follower.step(input, now) {
                match output {
                    Output::Update(Update::Gap(gap)) => tracing::warn!("{gap}"),
                    Output::Update(update) => visit(&update, follower.books())?,
                    Output::Desync(cause) => tracing::warn!("a book starts again at the next checkpoint: {cause}"),
                    _ => {}
                }
            }
        }
        progress(playback.stamp.height);
        inputs = playback.next_step()?;
    }
    Ok(())
}

/// The markets that an update starts afresh.
pub fn restarted<'a>(update: &Update, books: &'a Books) -> Vec<&'a Market> {
    match update {
        Update::Reset(_) => books.iter().collect(),
        Update::Resynced(coins) => coins.iter().filter_map(|coin| books.get(coin)).collect(),
        _ => Vec::new(),
    }
}

/// Bids and then asks, in the order of their queues.
pub fn orders(market: &Market) -> impl Iterator<Item = &Order> {
    let places = Side::BOTH.into_iter().flat_map(|side| market.book.prices(side).map(move |px| (side, px)));
    places.flat_map(|(side, px)| market.book.queue(side, px))
}

pub fn export(
    archive: &Archive,
    request: &Export,
    range: (Height, Height),
    sink: &mut Sink,
    progress: &dyn Fn(Height),
) -> Result<()> {
    let (table, mut quotes) = (request.table, HashMap::new());
    let is_wanted = |coin: &Coin| request.coin.as_ref().is_none_or(|wanted| wanted == coin);
    let user = request.user.map(|user| Value::from(user.to_string()));
    let mut write = |coin: &Coin, stamp: Stamp, mut events: Vec<Value>| {
        events.retain(|event| user.as_ref().is_none_or(|user| event["user"] == *user));
        if table == ExportTable::Bbo && quotes.insert(coin.clone(), events.clone()).as_ref() == Some(&events) {
            return Ok(());
        }
        let row =
            |event: Value| Row { key: coin.name(), time: stamp.time, height: stamp.height, event: event.to_string() };
        events.into_iter().try_for_each(|event| sink.push(row(event), stamp))
    };

    play(archive, &Stream::BOOKS, (request.coin.as_ref(), range), progress, |update, books| {
        for market in restarted(update, books).into_iter().filter(|market| is_wanted(&market.coin)) {
            write(&market.coin, books.stamp, starting_book(table, market))?;
        }
        let Update::Diffs(diffs) = update else { return Ok(()) };
        for changed in diffs.coins().filter(|changed| is_wanted(changed.coin())) {
            let events = match table {
                ExportTable::L4 => changed.diffs().map(order_change).collect(),
                ExportTable::L2 => changed.level_changes().iter().map(|it| level(false, it.side, it.now)).collect(),
                _ => books.get(changed.coin()).map(quote).into_iter().collect(),
            };
            write(changed.coin(), diffs.stamp, events)?;
        }
        Ok(())
    })
}

fn starting_book(table: ExportTable, market: &Market) -> Vec<Value> {
    let resting = |order: &Order| {
        json!({
            "isSnapshot": true, "change": "new", "side": order.side.letter(), "px": order.px.to_string(),
            "sz": order.sz.to_string(), "oid": order.oid, "user": order.user,
        })
    };
    let levels = |side| market.depth().levels(side).map(move |one| level(true, side, one));
    match table {
        ExportTable::L4 => orders(market).map(resting).collect(),
        ExportTable::L2 => Side::BOTH.into_iter().flat_map(levels).collect(),
        _ => vec![quote(market)],
    }
}

fn order_change(diff: &Diff) -> Value {
    let (change, sz, insert_before) = match diff.change {
        Change::New { sz, insert_before } => ("new", sz, insert_before),
        Change::Update { new_sz, .. } => ("update", new_sz, None),
        Change::Remove => ("remove", hypergate_core::Decimal::ZERO, None),
    };
    json!({
        "isSnapshot": false, "change": change, "side": diff.side.map(Side::letter), "px": diff.px.to_string(),
        "sz": sz.to_string(), "oid": diff.oid, "user": serde_json::from_slice::<Address>(diff.user).ok(),
        "insertBefore": insert_before,
    })
}

fn level(is_snapshot: bool, side: Side, Level { px, sz, n }: Level) -> Value {
    json!({"isSnapshot": is_snapshot, "side": side.letter(), "px": px.to_string(), "sz": sz.to_string(), "n": n})
}

fn quote(market: &Market) -> Value {
    let mut quote = json!({});
    for (side, name) in [(Side::Bid, "bid"), (Side::Ask, "ask")] {
        if let Some(Level { px, sz, n }) = market.depth().best(side) {
            quote[format!("{name}Px")] = px.to_string().into();
            quote[format!("{name}Sz")] = sz.to_string().into();
            quote[format!("{name}N")] = n.into();
        }
    }
    quote
}
