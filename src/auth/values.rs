//! The values of a key's settings, as people write them.

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, civil};
use serde::{Deserialize, Serialize};

const MAX_NAMES: usize = 4_096;
const MAX_NAME_BYTES: usize = 64;

/// Channels or coins: a list, or one string with commas.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Names(pub Vec<String>);

impl TryFrom<toml::Value> for Names {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let texts = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let texts: Option<Vec<&str>> = texts.iter().map(toml::Value::as_str).collect();
        let names = texts.ok_or("expected a list of names")?.into_iter().flat_map(|text| text.split(','));
        let names: Vec<String> = names.map(str::trim).filter(|name| !name.is_empty()).map(String::from).collect();
        let is_plain = |name: &String| {
            name.len() <= MAX_NAME_BYTES && !name.contains(|letter: char| letter.is_whitespace() || letter.is_control())
        };
        if names.iter().any(|name| name.contains('*')) {
            return Err("a list has no wildcards: leave the setting out to allow all".into());
        }
        if !(1..=MAX_NAMES).contains(&names.len()) || !names.iter().all(is_plain) {
            return Err(format!("expected 1 to {MAX_NAMES} names with commas between them, each with no space"));
        }
        Ok(Self(names))
    }
}

/// The moment from which a key no longer works.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "String")]
pub struct Expiry(pub Timestamp);

impl Expiry {
    /// Turns a duration such as `30d` into a time. A stored key cannot hold one, as it would never run out.
    pub(super) fn resolve(text: &str) -> String {
        let span = text.trim().parse::<Span>().ok();
        let end = span.and_then(|span| Timestamp::now().to_zoned_datetime(TimeZone::UTC).checked_add(span).ok());
        end.map_or_else(|| text.into(), |end| format!("{:.0}", end.timestamp()))
    }
}

impl TryFrom<toml::Value> for Expiry {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let text = match value {
            toml::Value::String(text) => text.trim().to_owned(),
            toml::Value::Datetime(time) => time.to_string(),
            _ => String::new(),
        };
        // A time with no offset would parse as its date.
        let date = text.parse::<civil::Date>().ok().filter(|date| date.to_string() == text);
        let midnight = || Some(date?.to_zoned_datetime(TimeZone::UTC).ok()?.timestamp());
        let time = text.parse().ok().or_else(midnight);
        time.map(Self)
            .ok_or("expected a date such as 2030-01-31, or a time with its offset such as 2030-01-31T12:00:00Z")
    }
}

impl From<Expiry> for String {
    fn from(Expiry(time): Expiry) -> Self {
        time.to_string()
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Gigabytes(f64);

impl Gigabytes {
    pub fn bytes(self) -> u64 {
        (self.0 * 1e9).round() as u64
    }
}

impl TryFrom<f64> for Gigabytes {
    type Error = &'static str;

    fn try_from(count: f64) -> Result<Self, Self::Error> {
        (count.is_finite() && count > 0.0).then_some(Self(count)).ok_or("expected a number of gigabytes above 0")
    }
}
