//! Where usage is kept: a folder, or a bucket of NATS. Both hold the same documents.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use hypergate_sources::nats::Bucket;
use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::rows::{Row, Selection};
use crate::{disk, text};

const VERSION: u32 = 1;
/// A value in NATS holds 1 MB unless the server allows more, so a day's rows are spread over this many.
const NATS_PARTS: u64 = 32;
/// A longer range takes one read of the whole bucket.
const MAX_DAYS_READ_SINGLY: usize = 62;

#[derive(Clone)]
pub enum UsageStore {
    /// `DAY/WRITER.json`.
    Folder(PathBuf),
    /// `DAY.WRITER.PART`.
    Nats(Arc<Bucket>),
}

#[derive(Serialize, Deserialize)]
struct Document {
    version: u32,
    usage: Vec<Row>,
}

impl UsageStore {
    /// Replaces what this writer has stored for the day.
    pub(super) async fn save(&self, day: Date, writer: &str, rows: Vec<Row>) -> Result<()> {
        match self {
            Self::Folder(folder) => {
                let folder = folder.join(day.to_string());
                let path = folder.join(format!("{writer}.json"));
                let write = move || {
                    let json = encode(rows)?;
                    let outcome = fs::create_dir_all(&folder).and_then(|()| disk::replace(&path, &json, &path));
                    outcome.with_context(|| format!("cannot write {}", path.display()))
                };
                spawn_blocking(write).await?
            }
            Self::Nats(bucket) => {
                for (part, json) in spawn_blocking(|| encode_parts(rows)).await?? {
                    bucket.put(&format!("{day}.{writer}.{part}"), json.into()).await?;
                }
                Ok(())
            }
        }
    }

    /// The rows of the selected days, from each document whose day and writer are `wanted`.
    pub(super) async fn load(
        &self,
        selection: &Selection,
        wanted: impl Fn(Date, &str) -> bool + Send + 'static,
    ) -> Result<Vec<Row>> {
        let (patterns, selection) = (patterns(selection), selection.clone());
        let wanted =
            move |day: &str, writer: &str| day.parse().is_ok_and(|day| selection.has_day(day) && wanted(day, writer));
        match self.clone() {
            Self::Folder(folder) => spawn_blocking(move || read_folder(&folder, wanted)).await?,
            Self::Nats(bucket) => {
                // A document that is replaced during the read comes twice.
                let mut latest = BTreeMap::new();
                for pattern in patterns {
                    latest.extend(bucket.changes(&pattern, None).await?.entries);
                }
                let decode_all = move || {
                    let mut rows = Vec::new();
                    for (name, json) in latest {
                        if let ([day, writer, _], Some(json)) = (&name.split('.').collect::<Vec<_>>()[..], json)
                            && wanted(day, writer)
                        {
                            rows.extend(decode(json.into()).with_context(|| format!("cannot read {name} in NATS"))?);
                        }
                    }
                    Ok(rows)
                };
                spawn_blocking(decode_all).await?
            }
        }
    }
}

fn patterns(selection: &Selection) -> Vec<String> {
    let days = selection.from.zip(selection.to).map(|(from, to)| {
        let days = from.series(1.day()).take_while(|&day| day <= to).take(MAX_DAYS_READ_SINGLY + 1);
        days.map(|day| format!("{day}.>")).collect::<Vec<_>>()
    });
    days.filter(|days| days.len() <= MAX_DAYS_READ_SINGLY).unwrap_or_else(|| vec![">".into()])
}

fn read_folder(folder: &Path, wanted: impl Fn(&str, &str) -> bool) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    // No writer has an empty name, so that asks about the day alone.
    for day in names_in(folder)?.into_iter().filter(|day| wanted(day, "")) {
        for name in names_in(&folder.join(&day))? {
            if name.strip_suffix(".json").is_some_and(|writer| !writer.starts_with('.') && wanted(&day, writer)) {
                let path = folder.join(&day).join(name);
                let read = fs::read(&path).map_err(anyhow::Error::from).and_then(decode);
                rows.extend(read.with_context(|| format!("cannot read {}", path.display()))?);
            }
        }
    }
    Ok(rows)
}

fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.and_then(Iterator::collect::<Result<Vec<_>, _>>),
    };
    let entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    Ok(entries.iter().map(|entry| entry.file_name().to_string_lossy().into_owned()).collect())
}

fn encode(usage: Vec<Row>) -> Result<Vec<u8>> {
    Ok(serde_json::to_vec(&Document { version: VERSION, usage })?)
}

/// A key's rows stay in one part for as long as the process lives.
fn encode_parts(rows: Vec<Row>) -> Result<Vec<(u64, Vec<u8>)>> {
    let mut parts = BTreeMap::<u64, Vec<Row>>::new();
    for row in rows {
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&row.key);
        parts.entry(hash % NATS_PARTS).or_default().push(row);
    }
    parts.into_iter().map(|(part, rows)| Ok((part, encode(rows)?))).collect()
}

fn decode(bytes: Vec<u8>) -> Result<Vec<Row>> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let json = text::decode(bytes).map_err(anyhow::Error::msg)?;
    let Versioned { version } = serde_json::from_str(&json)?;
    ensure!(version == VERSION, "its version is {version}, and this hypergate reads version {VERSION}");
    Ok(serde_json::from_str::<Document>(&json)?.usage)
}
