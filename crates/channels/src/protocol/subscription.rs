use std::fmt;

use hypergate_core::{Address, Coin, Height, Millis};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::Error;

const MAX_ADDRESSES: usize = 1_000;

/// The client has everything up to this point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Since {
    Height(Height),
    Time(Millis),
}

impl Since {
    pub const KEYS: [&str; 2] = ["fromHeight", "fromTime"];
}

impl fmt::Display for Since {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(Self::KEYS[usize::from(matches!(self, Self::Time(_)))])
    }
}

/// A subscription's fields. Reading them fills in defaults and lowers addresses, which is what the acknowledgement
/// then shows.
#[derive(Clone, Debug)]
pub struct Subscription {
    sent: Box<str>,
    fields: Map<String, Value>,
}

impl Subscription {
    pub fn parse(json: &str) -> Option<Self> {
        Some(Self { fields: serde_json::from_str(json).ok()?, sent: json.into() })
    }

    pub fn as_sent(&self) -> &str {
        &self.sent
    }

    pub fn fields(&self) -> &Map<String, Value> {
        &self.fields
    }

    /// Empty if there is none.
    pub fn kind(&self) -> &str {
        self.fields.get("type").and_then(Value::as_str).unwrap_or_default()
    }

    /// `null` counts as absent, here and below.
    pub fn has(&self, key: &str) -> bool {
        self.fields.get(key).is_some_and(|value| !value.is_null())
    }

    pub fn optional<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Error> {
        self.fields
            .get(key)
            .map_or(Ok(None), |value| serde::Deserialize::deserialize(value).map_err(|_| Error::Invalid))
    }

    pub fn required<T: DeserializeOwned>(&self, key: &str) -> Result<T, Error> {
        self.optional(key)?.ok_or(Error::Invalid)
    }

    /// For a field whose default the acknowledgement shows.
    pub fn or_default<T: DeserializeOwned>(&mut self, key: &str, default: impl Into<Value>) -> Result<T, Error> {
        if !self.has(key) {
            self.fields.insert(key.into(), default.into());
        }
        T::deserialize(&self.fields[key]).map_err(|_| Error::Invalid)
    }

    /// Whether it has `fromHeight` or `fromTime`, if only with `null`.
    pub fn mentions_since(&self) -> bool {
        Since::KEYS.iter().any(|&key| self.fields.contains_key(key))
    }

    pub fn since(&self) -> Result<Option<Since>, Error> {
        match Since::KEYS.map(|key| self.optional(key)) {
            [Ok(Some(_)), Ok(Some(_))] => Err(Error::unavailable("give fromHeight or fromTime, and not both")),
            [height, time] => Ok(height?.map(Since::Height).or(time?.map(Since::Time))),
        }
    }

    pub fn coin(&self) -> Result<Coin, Error> {
        if !self.has("coin") && self.has("coins") {
            return Err(Error::unavailable(format!("{} takes one coin, as coin", self.kind())));
        }
        Ok(Coin::named(&self.required::<String>("coin")?))
    }

    pub fn address(&mut self, key: &str) -> Result<Address, Error> {
        let address: Address = self.required(key)?;
        self.fields.insert(key.into(), address.to_string().into());
        Ok(address)
    }

    /// GoldRush has a text of its own for when this is missing.
    pub fn builder(&mut self) -> Result<Address, Error> {
        let builder = self.address("builder");
        builder.map_err(|_| Error::Worded(format!("subscription {} requires a 'builder' field", self.kind())))
    }

    /// A list of 1 to 1,000 addresses, as a sorted set.
    pub fn addresses(&mut self, key: &str) -> Result<Vec<Address>, Error> {
        self.addresses_up_to(key, MAX_ADDRESSES)
    }

    /// The same, with another limit.
    pub fn addresses_up_to(&mut self, key: &str, max: usize) -> Result<Vec<Address>, Error> {
        let mut addresses: Vec<Address> = self.required(key)?;
        if !(1..=max).contains(&addresses.len()) {
            return Err(Error::Invalid);
        }
        self.fields.insert(key.into(), addresses.iter().map(Address::to_string).collect());
        addresses.sort_unstable();
        addresses.dedup();
        Ok(addresses)
    }
}
