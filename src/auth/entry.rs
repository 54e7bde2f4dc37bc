//! One stored key: its hash and its settings.

use std::num::NonZeroU32;

use anyhow::{Result, anyhow, bail, ensure};
use hypergate_channels::protocol::Dialect;
use hypergate_channels::status::OnGap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::name::Name;
use super::secret::{Digest, Secret};
use super::values::{Expiry, Gigabytes, Names};
use crate::entitlements;

/// What is not set follows the gateway's settings. An unknown field is refused: it may be `read-only`, misspelled.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Entry {
    pub sha256: Digest,
    pub created: Option<toml::value::Datetime>,
    pub dialect: Option<Dialect>,
    #[serde(alias = "on_gap")]
    pub on_gap: Option<OnGap>,
    pub early: Option<bool>,
    #[serde(default, alias = "read_only")]
    pub read_only: bool,
    #[serde(alias = "max_connections")]
    pub max_connections: Option<NonZeroU32>,
    #[serde(alias = "max_queue_mb")]
    pub max_queue_mb: Option<NonZeroU32>,
    #[serde(alias = "max_requests_per_second")]
    pub max_requests_per_second: Option<NonZeroU32>,
    pub channels: Option<Names>,
    pub coins: Option<Names>,
    #[serde(alias = "history_days")]
    pub history_days: Option<u32>,
    pub expires: Option<Expiry>,
    #[serde(alias = "max_gb_per_day")]
    pub max_gb_per_day: Option<Gigabytes>,
}

/// Settings by name, as the admin API and the command line give them. `null` takes one away.
pub type Changes = Map<String, Value>;

/// The fields that version 1 of the keys file has.
const VERSION_1: [&str; 7] =
    ["sha256", "created", "dialect", "read-only", "max-connections", "max-queue-mb", "max-requests-per-second"];

impl Entry {
    pub fn new(secret: &Secret) -> Result<Self> {
        let mut entry: Self = serde_json::from_value(serde_json::json!({"sha256": secret.digest()}))?;
        entry.created = format!("{:.0}", Timestamp::now()).parse().ok();
        Ok(entry)
    }

    /// An error names the setting.
    pub fn changed(self, changes: &Changes) -> Result<Self> {
        changes.iter().try_fold(self, |entry, (name, value)| entry.with(name, value))
    }

    fn with(mut self, name: &str, value: &Value) -> Result<Self> {
        let (created, field) = (self.created.take(), name.replace('_', "-"));
        let mut fields = self.fields();
        if !fields.contains_key(&field) || ["sha256", "created"].contains(&name) {
            bail!("a key has no setting named `{}`", name.chars().take(32).collect::<String>());
        }
        match value {
            Value::Null => fields.remove(&field),
            Value::String(text) if field == "expires" => fields.insert(field, Expiry::resolve(text).into()),
            _ => fields.insert(field, value.clone()),
        };
        let entry: Self =
            serde_json::from_value(fields.into()).map_err(|error| anyhow!("`{name}` is wrong: {error}"))?;
        // Not checked in a stored key, which a newer hypergate may have made.
        for channel in entry.channels.iter().flat_map(|names| &names.0).filter(|_| name == "channels") {
            ensure!(entitlements::is_known(channel), "`{channel}` is no subscription type or /info type that is known");
        }
        Ok(Self { created, ..entry })
    }

    /// For scripts. It has no hash, and `null` for what is not set.
    pub fn describe(&self, name: &Name) -> Value {
        let mut fields = self.fields();
        fields.shift_remove("sha256");
        fields.insert("created".into(), self.created.map(|time| time.to_string()).into());
        let fields = fields.into_iter().map(|(field, value)| (field.replace('-', "_"), value));
        std::iter::once(("name".into(), name.0.clone().into())).chain(fields).collect()
    }

    pub(super) fn fits_version_1(&self) -> bool {
        self.fields().iter().all(|(field, value)| value.is_null() || VERSION_1.contains(&field.as_str()))
    }

    fn fields(&self) -> Map<String, Value> {
        match serde_json::to_value(self) {
            Ok(Value::Object(fields)) => fields,
            _ => Map::new(),
        }
    }
}
