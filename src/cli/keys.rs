//! `hypergate keys`.

use std::io::{self, Write};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, Subcommand, ValueEnum};
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;

use crate::auth::{Entry, KeysFile, Name, Secret};
use crate::config;

#[derive(Args)]
pub struct Settings {
    /// The gateway's TOML file, to take keys-file from
    #[arg(long, global = true, value_name = "FILE", value_parser = config::path)]
    config: Option<PathBuf>,

    /// The file to keep. A running gateway follows its changes
    #[arg(long, global = true, value_name = "FILE", value_parser = config::path)]
    keys_file: Option<PathBuf>,

    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Make a key, and print it. Only its hash is kept, so it cannot be shown again
    Add(NewKey),
    /// Show each key's name and what it allows
    List,
    /// Remove a key. Running gateways close its connections
    Revoke {
        /// As `keys list` shows it
        name: String,
    },
}

#[derive(Args)]
struct NewKey {
    /// Stands for the key in logs and metrics
    name: String,

    /// Refuse its orders and other actions
    #[arg(long)]
    read_only: bool,

    /// Whose behaviour its clients expect [default: the gateway's]
    #[arg(long, value_enum)]
    dialect: Option<Dialect>,

    /// What becomes of its connections when they lose events [default: the gateway's]
    #[arg(long, value_name = "ACTION", value_enum)]
    on_gap: Option<OnGap>,

    /// Its WebSocket connections to each gateway [default: the gateway's --max-connections-per-key]
    #[arg(long, value_name = "N")]
    max_connections: Option<NonZeroU32>,

    /// How far each of them may fall behind [default: the gateway's]
    #[arg(long, value_name = "N")]
    max_queue_mb: Option<NonZeroU32>,

    /// Requests a second on each of them [default: the gateway's]
    #[arg(long, value_name = "N")]
    max_requests_per_second: Option<NonZeroU32>,
}

pub fn run(settings: Settings) -> Result<()> {
    let path = &settings.keys_file.context("say which file with --keys-file, HYPERGATE_KEYS_FILE or --config")?;
    match settings.action {
        Action::Add(new) => add(path, new),
        Action::List => super::output::print(table(KeysFile::read(path)?)),
        Action::Revoke { name } => revoke(path, name),
    }
}

fn add(path: &Path, new: NewKey) -> Result<()> {
    let NewKey { name, read_only, dialect, on_gap, max_connections, max_queue_mb, max_requests_per_second } = new;
    let secret = Secret::generate().map_err(|error| anyhow!("the system gives no random bytes: {error}"))?;
    let (sha256, created) = (secret.digest(), format!("{:.0}", jiff::Timestamp::now()).parse().ok());
    let entry =
        Entry { sha256, created, dialect, on_gap, read_only, max_connections, max_queue_mb, max_requests_per_second };
    KeysFile::edit(path, |file| {
        let is_new = file.keys.insert(Name::try_from(name.clone())?, entry).is_none();
        ensure!(is_new, "a key is named `{name}` already: choose another name, or revoke it first");
        Ok(())
    })?;
    writeln!(io::stdout(), "{}", secret.expose()).context("the key is added and cannot be printed: revoke it")?;
    eprintln!("Added `{name}` to {}. Copy the key now: it cannot be shown again.", path.display());
    Ok(())
}

fn revoke(path: &Path, name: String) -> Result<()> {
    KeysFile::edit(path, |file| {
        let removed = Name::try_from(name.clone()).ok().and_then(|name| file.keys.remove(&name));
        // What was typed is not repeated, as it may be the key itself.
        removed.map(drop).with_context(|| format!("no key in {} has that name: see `keys list`", path.display()))
    })?;
    eprintln!("Revoked `{name}`.");
    Ok(())
}

fn name_of(choice: impl ValueEnum) -> Option<String> {
    Some(choice.to_possible_value()?.get_name().into())
}

/// A dash is a setting that follows the gateway's.
fn table(file: KeysFile) -> String {
    let heading =
        ["NAME", "ACCESS", "DIALECT", "CONNECTIONS", "QUEUE MB", "REQUESTS/S", "CREATED", "ON GAP"].map(String::from);
    let rows = file.keys.into_iter().map(|(name, entry)| {
        let cells = [
            Some(name.into()),
            Some(if entry.read_only { "read-only" } else { "full" }.into()),
            entry.dialect.and_then(name_of),
            entry.max_connections.map(|limit| limit.to_string()),
            entry.max_queue_mb.map(|limit| limit.to_string()),
            entry.max_requests_per_second.map(|limit| limit.to_string()),
            entry.created.map(|time| time.to_string()),
            entry.on_gap.and_then(name_of),
        ];
        cells.map(|cell| cell.unwrap_or_else(|| "-".into()))
    });
    let rows: Vec<_> = std::iter::once(heading).chain(rows).collect();
    let widths: [usize; 8] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; 8]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
