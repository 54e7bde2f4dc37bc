//! One message of the stream: a line of JSON, and then some or all of a record's compressed body.

use std::collections::BTreeMap;

use bytes::Bytes;
use hypergate_core::{Height, Millis, Stream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

pub const VERSION: u32 = 1;

/// Where the log stands. Every message has it, so the last one tells a publisher all that it needs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub height: Height,
    pub snapshot: SnapshotName,
    /// Only for the streams that a publisher's node writes.
    pub next: Marks,
    /// For each of those, the last block whose events are all stored or reported lost. A publisher may leave it out.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub through: BTreeMap<Kind, Height>,
}

/// What a record says of the way from the log before it. A publisher may leave it out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Continuity {
    /// [`Head::next`] before the record. A reader who is behind this has missed records.
    pub from: Marks,
    /// The events that no publisher had: each stream, and the heights that they lie between.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gaps: Vec<(Kind, Height, Height)>,
    /// See [`Input::Proven`](hypergate_core::Input::Proven).
    pub proven: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SnapshotName {
    pub height: Height,
    pub time: Millis,
}

/// A place in a stream: a height, and how many of its events come before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Mark(pub Height, pub u64);

impl Mark {
    pub fn after(height: Height) -> Self {
        Self(height.saturating_add(1), 0)
    }
}

/// For each stream, the first place that has not been given.
pub type Marks = BTreeMap<Kind, Mark>;

/// A [`Stream`], as the format names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Diffs,
    Statuses,
    Fills,
    Twaps,
    Misc,
    /// It is never in the log, which gateways that do not know it could then not read.
    Oracle,
}

impl From<Stream> for Kind {
    fn from(stream: Stream) -> Self {
        match stream {
            Stream::Diffs => Self::Diffs,
            Stream::Statuses => Self::Statuses,
            Stream::Fills => Self::Fills,
            Stream::Twaps => Self::Twaps,
            Stream::Misc => Self::Misc,
            Stream::Oracle => Self::Oracle,
        }
    }
}

impl From<Kind> for Stream {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Diffs => Self::Diffs,
            Kind::Statuses => Self::Statuses,
            Kind::Fills => Self::Fills,
            Kind::Twaps => Self::Twaps,
            Kind::Misc => Self::Misc,
            Kind::Oracle => Self::Oracle,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub version: u32,
    /// How many messages of the same record come right before this one.
    pub part: u64,
    /// Whether the record goes on. Until it ends, `head` stays as it was before it.
    pub more: bool,
    /// The height that a reader must have reached. Anything less, and it has missed blocks.
    pub after: Height,
    #[serde(flatten)]
    pub head: Head,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub continuity: Option<Continuity>,
}

#[derive(Clone, Debug)]
pub struct Message {
    pub header: Header,
    pub body: Bytes,
}

impl Message {
    pub fn parse(mut payload: Bytes) -> Result<Self> {
        Ok(Self { header: take_versioned_line(&mut payload)?, body: payload })
    }
}

/// `value` as a line of JSON, and then `rest`.
pub fn with_line(value: &impl Serialize, rest: &[u8]) -> Result<Vec<u8>> {
    let mut out = serde_json::to_vec(value)?;
    out.push(b'\n');
    out.extend_from_slice(rest);
    Ok(out)
}

pub fn take_line<T: DeserializeOwned>(bytes: &mut Bytes) -> Result<T> {
    let end = memchr::memchr(b'\n', bytes).ok_or_else(|| Error::nats("a line has no end"))?;
    Ok(serde_json::from_slice(&bytes.split_to(end + 1))?)
}

/// Looks at the version first, since another one may have other fields.
pub fn take_versioned_line<T: DeserializeOwned>(bytes: &mut Bytes) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    let Versioned { version } =
        take_line(&mut bytes.clone()).map_err(|_| Error::nats("NATS holds data that is not hypergate's"))?;
    if version != u64::from(VERSION) {
        return Err(Error::Nats(format!(
            "NATS holds format version {version}, and this hypergate reads only version {VERSION}"
        )));
    }
    take_line(bytes).map_err(|error| Error::Nats(format!("NATS holds a damaged header: {error}")))
}
