//! What to export, and the tables of events.

use std::fs::File;

use hypergate_core::update::Update;
use hypergate_core::{Address, Coin, Height, Item, Millis, Stream};
use serde_json::Value;

use super::sink::Sink;
use super::{books, hftbacktest};
use crate::error::{Error, Result};
use crate::read::{narrow, with_complement};
use crate::tables::{Candles, Row, Table, exported_rows};
use crate::{Archive, Progress, When};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ExportTable {
    Trades,
    Fills,
    Orders,
    Funding,
    Ledger,
    L4,
    L2,
    Bbo,
    Candles,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ExportFormat {
    Parquet,
    Csv,
    Tardis,
    Hftbacktest,
}

pub struct Export {
    pub table: ExportTable,
    pub format: ExportFormat,
    pub coin: Option<Coin>,
    pub user: Option<Address>,
    /// The candles' interval: its name and its length.
    pub interval: (&'static str, Millis),
    pub from: Option<When>,
    pub to: Option<When>,
}

/// What an export wrote.
pub struct Exported {
    pub rows: u64,
    /// The block before its first, and its last.
    pub range: (Height, Height),
}

impl ExportTable {
    /// `None` for those of the books.
    pub(super) fn stored(self) -> Option<Table> {
        match self {
            Self::Trades => Some(Table::Trades),
            Self::Fills => Some(Table::Fills),
            Self::Orders => Some(Table::Orders),
            Self::Funding => Some(Table::Funding),
            Self::Ledger => Some(Table::Ledger),
            Self::Candles => Some(Table::Candles),
            Self::L4 | Self::L2 | Self::Bbo => None,
        }
    }
}

impl Export {
    /// Gaps in the range are logged.
    pub fn run(&self, archive: &Archive, out: File, progress: Progress) -> Result<Exported> {
        self.check()?;
        let is_backtest = self.format == ExportFormat::Hftbacktest;
        let stream = self.table.stored().map_or(Stream::Diffs, Table::stream);
        let range = archive.range(stream, if is_backtest { &[Stream::Fills] } else { &[] }, (self.from, self.to))?;
        let progress = |height: Height| progress(height.saturating_sub(range.0), range.1 - range.0);
        if is_backtest {
            let rows = hftbacktest::export(archive, self.coin.as_ref(), range, out, &progress)?;
            return Ok(Exported { rows, range });
        }
        let mut sink = Sink::new(self.table, self.format, out)?;
        match self.table.stored() {
            Some(table) => self.events(archive, table, range, &mut sink, &progress)?,
            None => books::export(archive, self, range, &mut sink, &progress)?,
        }
        Ok(Exported { rows: sink.finish()?, range })
    }

    fn check(&self) -> Result<()> {
        use ExportTable::{Bbo, Candles, L2, L4, Ledger, Trades};
        let cause = match (self.format, self.table) {
            (ExportFormat::Tardis, table) if ![L2, Trades, Bbo].contains(&table) => "tardis is for l2, trades and bbo",
            (ExportFormat::Hftbacktest, table) if table != L4 || self.coin.is_none() || self.user.is_some() => {
                "hftbacktest is for --table l4, with a --coin and no --user"
            }
            (_, L2 | Bbo | Candles) if self.user.is_some() => "that table has no users, so it takes no --user",
            (_, Ledger) if self.coin.is_some() => "the ledger has no coins, so it takes no --coin",
            _ => return Ok(()),
        };
        Err(Error::Refused(cause.into()))
    }

    fn events(
        &self,
        archive: &Archive,
        table: Table,
        (after, through): (Height, Height),
        sink: &mut Sink,
        progress: &dyn Fn(Height),
    ) -> Result<()> {
        let coins: Vec<_> = self.coin.iter().flat_map(with_complement).collect();
        let names: Vec<_> = coins.iter().map(Coin::json).collect();
        let mut candles = Candles::new(self.interval);
        let mut write = |rows: Vec<Row>, stamp| {
            rows.into_iter().filter(|row| self.keeps(table, row)).try_for_each(|row| sink.push(row, stamp))
        };
        for item in archive.stream(table.stream(), after, through) {
            let batch = match item? {
                Item::Batch(batch) if names.is_empty() => batch,
                Item::Batch(batch) => narrow(batch, &names),
                Item::Gap(gap) => {
                    tracing::warn!("{gap}");
                    continue;
                }
            };
            progress(batch.stamp.height);
            match Update::of_events(&batch) {
                Some(Update::Fills(fills)) if table == Table::Candles => {
                    candles.follow(&fills);
                    write(candles.take_before(batch.stamp.time), batch.stamp)?;
                }
                Some(update) => write(exported_rows(table, &update), batch.stamp)?,
                None => {}
            }
        }
        write(candles.take_before(Millis::MAX), Default::default())
    }

    fn keeps(&self, table: Table, row: &Row) -> bool {
        let event = || serde_json::from_str::<Value>(&row.event).unwrap_or_default();
        let has_user = |user: String| match table.is_by_user() {
            true => row.key == user,
            false => event()["users"].as_array().is_some_and(|users| users.contains(&user.into())),
        };
        let has_coin = |coin: String| match table {
            Table::Orders => event()["order"]["coin"] == coin,
            _ if table.is_by_user() => event()["coin"] == coin,
            _ => row.key == coin,
        };
        self.user.is_none_or(|user| has_user(user.to_string()))
            && self.coin.as_ref().is_none_or(|it| has_coin(it.name()))
    }
}
