//! `hypergate keys`.

use std::io::{self, Write};
use std::num::NonZeroU32;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, Args, Subcommand};
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;
use serde::Serialize;
use serde_json::Value;

use super::output::print;
use crate::auth::{Changes, KeyStore, KeysFile, Secret};
use crate::config::{self, NatsSettings};
use crate::wiring;

// The flags of NATS may then follow the action, as --keys-file does.
#[derive(Args)]
#[command(mut_args = |arg: Arg| arg.global(true))]
pub struct Settings {
    /// The gateway's TOML file, to take keys-file or nats from
    #[arg(long, global = true, value_name = "FILE", value_parser = config::path)]
    config: Option<PathBuf>,

    /// The file to keep. A running gateway follows its changes. Without it, the keys are in --nats
    #[arg(long, global = true, value_name = "FILE", value_parser = config::path)]
    keys_file: Option<PathBuf>,

    #[command(flatten)]
    nats: NatsSettings,

    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Make a key, and print it. Only its hash is kept, so it cannot be shown again
    Add {
        /// Stands for the key in logs, metrics and usage
        name: String,
        #[command(flatten)]
        settings: KeySettings,
    },
    /// Change some of a key's settings
    Set {
        /// As `keys list` shows it
        name: String,
        /// Take a setting away, such as expires or read-only. Separate several with commas
        #[arg(long, value_name = "SETTING", value_delimiter = ',')]
        unset: Vec<String>,
        #[command(flatten)]
        settings: KeySettings,
    },
    /// Show each key's name and what it allows
    List {
        /// As an array of objects, for scripts
        #[arg(long)]
        json: bool,
    },
    /// Remove a key. Running gateways close its connections
    Revoke {
        /// As `keys list` shows it
        name: String,
    },
    /// Copy the keys of --keys-file to --nats. Clients keep the keys that they have
    CopyToNats,
}

#[derive(Args, Serialize)]
#[serde(rename_all = "kebab-case")]
struct KeySettings {
    /// Refuse its orders and other actions
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    read_only: Option<bool>,

    /// Whose behaviour its clients expect [default: the gateway's]
    #[arg(long, value_enum)]
    dialect: Option<Dialect>,

    /// What becomes of its connections when they lose events [default: the gateway's]
    #[arg(long, value_name = "ACTION", value_enum)]
    on_gap: Option<OnGap>,

    /// Send its l2Book and bbo while the node is still executing a block, unless a subscription says otherwise
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    early: Option<bool>,

    /// Its WebSocket connections to each gateway [default: the gateway's --max-connections-per-key]
    #[arg(long, value_name = "N")]
    max_connections: Option<NonZeroU32>,

    /// How far each of them may fall behind [default: the gateway's]
    #[arg(long, value_name = "N")]
    max_queue_mb: Option<NonZeroU32>,

    /// Requests a second on each of them [default: the gateway's]
    #[arg(long, value_name = "N")]
    max_requests_per_second: Option<NonZeroU32>,

    /// Its subscription types, such as l2Book,trades [default: all]
    #[arg(long, value_name = "LIST")]
    channels: Option<Vec<String>>,

    /// Its coins, such as BTC,@107,xyz:GOLD [default: all]
    #[arg(long, value_name = "LIST")]
    coins: Option<Vec<String>>,

    /// How far back its resumes, first messages and queries reach [default: as far as the gateway does]
    #[arg(long, value_name = "N")]
    history_days: Option<u32>,

    /// When it stops working: 2030-01-31 (at 00:00 UTC), 2030-01-31T12:00:00Z, or 30d from now [default: never]
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,

    /// What it may be sent in a UTC day, on all gateways together, before compression [default: no limit]
    #[arg(long, value_name = "GB", value_parser = finite)]
    max_gb_per_day: Option<f64>,
}

/// JSON would turn any other number into `null`, which sets no limit.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or("expected a number such as 50 or 0.5")
}

impl KeySettings {
    fn given(&self) -> Result<Changes> {
        let mut changes: Changes = serde_json::from_value(serde_json::to_value(self)?)?;
        changes.retain(|_, value| !value.is_null());
        Ok(changes)
    }
}

pub fn run(settings: Settings) -> Result<()> {
    let file = settings.keys_file.map(|path| KeyStore::File(KeysFile(path)));
    let nats = || wiring::nats_keys(&settings.nats);
    let unset = "say which file with --keys-file, HYPERGATE_KEYS_FILE or --config, or which NATS with --nats";
    let store = match file {
        Some(file) => file,
        None => nats()?.context(unset)?,
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        match settings.action {
            Action::Add { name, settings } => show_new(&name, store.add(&name, &settings.given()?).await?.0, &store),
            Action::Set { name, unset, settings } => set(&store, &name, settings.given()?, unset).await,
            Action::List { json: true } => print(format!("{:#}\n", store.describe().await?)),
            Action::List { json: false } => print(table(&store.describe().await?)),
            Action::Revoke { name } => {
                store.revoke(&name).await.with_context(|| format!("in {store}"))?;
                eprintln!("Revoked `{name}`.");
                Ok(())
            }
            Action::CopyToNats => copy(&store, nats()?).await,
        }
    })
}

fn show_new(name: &str, secret: Secret, store: &KeyStore) -> Result<()> {
    writeln!(io::stdout(), "{}", secret.expose()).context("the key is added and cannot be printed: revoke it")?;
    eprintln!("Added `{name}` to {store}. Copy the key now: it cannot be shown again.");
    Ok(())
}

async fn set(store: &KeyStore, name: &str, mut changes: Changes, unset: Vec<String>) -> Result<()> {
    for setting in unset {
        let setting = setting.trim().replace('_', "-");
        ensure!(changes.get(&setting).is_none_or(Value::is_null), "`{setting}` is both set and unset");
        changes.insert(setting, Value::Null);
    }
    ensure!(!changes.is_empty(), "say what to change: see `keys set --help`");
    store.set(name, changes).await.with_context(|| format!("in {store}"))?;
    eprintln!("Changed `{name}`.");
    Ok(())
}

async fn copy(from: &KeyStore, to: Option<KeyStore>) -> Result<()> {
    let (KeyStore::File(_), Some(to)) = (from, to) else { bail!("this needs both --keys-file and --nats") };
    let (mut entries, present) = (from.list().await?, to.list().await?);
    let clashes = entries.iter().filter(|(name, entry)| present.get(name).is_some_and(|it| it.sha256 != entry.sha256));
    let clashes: Vec<_> = clashes.map(|(name, _)| String::from(name.clone())).collect();
    ensure!(clashes.is_empty(), "nothing was copied, since {to} has other keys named {}", clashes.join(", "));
    entries.retain(|name, _| !present.contains_key(name));
    for (name, entry) in entries {
        to.insert(name.clone(), entry).await?;
        eprintln!("Added `{}`.", String::from(name));
    }
    eprintln!("Copied the keys to {to}. A gateway with no --keys-file takes them from there.");
    Ok(())
}

/// Each column's heading and field.
const COLUMNS: [(&str, &str); 14] = [
    ("NAME", "name"),
    ("ACCESS", "read_only"),
    ("DIALECT", "dialect"),
    ("CONNECTIONS", "max_connections"),
    ("QUEUE MB", "max_queue_mb"),
    ("REQUESTS/S", "max_requests_per_second"),
    ("CREATED", "created"),
    ("ON GAP", "on_gap"),
    ("EARLY", "early"),
    ("EXPIRES", "expires"),
    ("GB/DAY", "max_gb_per_day"),
    ("HISTORY DAYS", "history_days"),
    ("CHANNELS", "channels"),
    ("COINS", "coins"),
];

fn table(keys: &Value) -> String {
    let row = |key: &Value| {
        COLUMNS.map(|(_, field)| match field {
            "read_only" => if key[field] == true { "read-only" } else { "full" }.into(),
            _ => cell(&key[field]),
        })
    };
    let heading = COLUMNS.map(|(heading, _)| heading.to_owned());
    let rows: Vec<_> = std::iter::once(heading).chain(keys.as_array().into_iter().flatten().map(row)).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..COLUMNS.len()).map(width).collect();
    let line = |row: &[String; COLUMNS.len()]| {
        let padded = |(cell, width): (&String, &usize)| cell.clone() + &" ".repeat(width - cell.chars().count());
        format!("{}\n", row.iter().zip(&widths).map(padded).collect::<Vec<_>>().join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// A dash is a setting that is not made.
fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}
