//! hftbacktest's order-level events: one NumPy array named `data`, in an `.npz`. That format has floats for prices.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::sync::Arc;

use hypergate_core::events::Change;
use hypergate_core::update::{BookOrders, Fills, Update};
use hypergate_core::{Coin, Decimal, Height, Side, Stamp, Stream};
use serde_json::Value;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::books::{orders, play, restarted};
use super::sink::local_time;
use crate::Archive;
use crate::error::Result;

const TRADE: u64 = 2;
const CLEAR: u64 = 3;
const ADD: u64 = 10;
const CANCEL: u64 = 11;
const MODIFY: u64 = 12;
const FILL: u64 = 13;
/// The exchange's side of a backtest takes an event at its first time, and the local side at its second.
const FOR_BOTH: u64 = 1 << 31 | 1 << 30;
const BUY: u64 = 1 << 29;
const SELL: u64 = 1 << 28;
const FIELDS: &str = "[('ev', '<u8'), ('exch_ts', '<i8'), ('local_ts', '<i8'), ('px', '<f8'), ('qty', '<f8'), \
                      ('order_id', '<u8'), ('ival', '<i8'), ('fval', '<f8')]";

/// The array's rows. They wait in a file, since its header needs their count.
struct Events {
    file: BufWriter<File>,
    count: u64,
    /// The exchange's time and the local one, in nanoseconds.
    times: (u64, u64),
}

impl Events {
    /// hftbacktest needs both times in order, and no event seen before it happened.
    fn set_time(&mut self, stamp: Stamp) {
        let exchange = stamp.time.saturating_mul(1_000_000).max(self.times.0);
        self.times = (exchange, local_time(stamp).saturating_mul(1_000).max(exchange).max(self.times.1));
    }

    fn push(&mut self, kind: u64, side: Option<Side>, (px, sz): (Decimal, Decimal), oid: u64) -> Result<()> {
        let side = side.map_or(0, |side| if side == Side::Bid { BUY } else { SELL });
        let float = |number: Decimal| number.to_string().parse().unwrap_or(f64::NAN).to_bits();
        for word in [kind | side | FOR_BOTH, self.times.0, self.times.1, float(px), float(sz), oid, 0, 0] {
            self.file.write_all(&word.to_le_bytes())?;
        }
        self.count += 1;
        Ok(())
    }

    /// A resting order's fills come just before the diff that shrinks it, while the queue model still has it.
    fn push_block(&mut self, coin: &Coin, block: &BookOrders, fills: Option<&Fills>) -> Result<()> {
        self.set_time(block.stamp);
        let mut made: HashMap<u64, Vec<_>> = HashMap::new();
        for fill in
            fills.iter().flat_map(|fills| fills.at(fills.by_coin().get(coin))).filter(|it| it.is_trade && !it.crossed)
        {
            let oid = serde_json::from_str::<Value>(fill.json)?["oid"].as_u64();
            made.entry(oid.unwrap_or_default()).or_default().push(fill);
        }
        for trade in fills.iter().flat_map(|fills| fills.trades(coin)) {
            self.push(TRADE, Some(trade.taker), (trade.px, trade.fill.sz), 0)?;
        }
        for diff in block.get(coin).into_iter().flat_map(|own| own.diffs()) {
            let (kind, sz) = match diff.change {
                Change::New { sz, .. } => (ADD, sz),
                Change::Update { new_sz, .. } => (MODIFY, new_sz),
                Change::Remove => (CANCEL, Decimal::ZERO),
            };
            let fills = if kind == ADD { None } else { made.remove(&diff.oid) };
            for fill in fills.into_iter().flatten() {
                self.push(FILL, Some(fill.side), (fill.px, fill.sz), diff.oid)?;
            }
            self.push(kind, diff.side, (diff.px, sz), diff.oid)?;
        }
        Ok(())
    }

    fn finish(self, out: File) -> Result<u64> {
        let header = format!("{{'descr': {FIELDS}, 'fortran_order': False, 'shape': ({},), }}", self.count);
        // With the ten bytes before it and its newline, it must fill a multiple of 64.
        let header = format!("{header:<width$}\n", width = (header.len() + 11).next_multiple_of(64) - 11);
        let mut rows = self.file.into_inner().map_err(io::Error::from)?;
        rows.rewind()?;

        let mut zip = ZipWriter::new(out);
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Deflated).large_file(true);
        zip.start_file("data.npy", options).map_err(io::Error::from)?;
        zip.write_all(&[b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat())?;
        io::copy(&mut rows, &mut zip)?;
        zip.finish().map_err(io::Error::from)?;
        Ok(self.count)
    }
}

pub fn export(
    archive: &Archive,
    coin: Option<&Coin>,
    range: (Height, Height),
    out: File,
    progress: &dyn Fn(Height),
) -> Result<u64> {
    let mut events = Events { file: BufWriter::new(tempfile::tempfile()?), count: 0, times: (0, 0) };
    let mut fills: Option<Arc<Fills>> = None;
    play(archive, &[Stream::Diffs, Stream::Statuses, Stream::Fills], (coin, range), progress, |update, books| {
        for market in restarted(update, books).into_iter().filter(|market| Some(&market.coin) == coin) {
            events.set_time(books.stamp);
            events.push(CLEAR, None, Default::default(), 0)?;
            orders(market).try_for_each(|order| events.push(ADD, Some(order.side), (order.px, order.sz), order.oid))?;
        }
        match (update, coin) {
            (Update::Fills(new), _) => fills = Some(new.clone()),
            (Update::Orders(block), Some(coin)) => {
                let own = fills.take().filter(|fills| fills.stamp.height == block.stamp.height);
                events.push_block(coin, block, own.as_deref())?;
            }
            _ => {}
        }
        Ok(())
    })?;
    events.finish(out)
}
