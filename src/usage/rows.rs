//! Usage as a table.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::meter::Counts;

#[derive(Clone, Serialize, Deserialize)]
pub struct Row {
    pub key: String,
    /// In UTC, as `2030-01-31`.
    pub day: String,
    pub channel: String,
    pub messages: u64,
    pub bytes: u64,
    pub requests: u64,
}

impl Row {
    pub(super) fn new(key: String, day: String, channel: String, counts: Counts) -> Self {
        Self { key, day, channel, messages: counts.messages, bytes: counts.bytes, requests: counts.requests }
    }
}

/// Which rows are wanted. Both days are included.
#[derive(Clone, Default)]
pub struct Selection {
    pub key: Option<String>,
    pub channel: Option<String>,
    pub from: Option<Date>,
    pub to: Option<Date>,
}

impl Selection {
    pub(super) fn has_day(&self, day: Date) -> bool {
        self.from.is_none_or(|from| from <= day) && self.to.is_none_or(|to| day <= to)
    }

    /// One row for each key, day and channel, in that order.
    pub(super) fn sum(&self, rows: impl Iterator<Item = Row>) -> Vec<Row> {
        let fits = |wanted: &Option<String>, name: &String| wanted.as_ref().is_none_or(|wanted| wanted == name);
        let mut sums = BTreeMap::<_, Counts>::new();
        for Row { key, day, channel, messages, bytes, requests } in rows {
            if fits(&self.key, &key) && fits(&self.channel, &channel) {
                *sums.entry((key, day, channel)).or_default() += Counts { messages, bytes, requests };
            }
        }
        sums.into_iter().map(|((key, day, channel), counts)| Row::new(key, day, channel, counts)).collect()
    }
}

pub fn to_csv(rows: Vec<Row>) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    writer.write_record(["key", "day", "channel", "messages", "bytes", "requests"])?;
    for row in rows {
        writer.serialize(Row { key: as_text(row.key), day: as_text(row.day), channel: as_text(row.channel), ..row })?;
    }
    Ok(writer.into_inner()?)
}

/// A spreadsheet would take a name such as `@SUM` or `-A1` for a formula.
fn as_text(name: String) -> String {
    if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{name}") } else { name }
}
