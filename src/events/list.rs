//! Walks the events of a batch.

use serde_json::Value;
use serde_json::value::RawValue;

/// An event that the scanner can read.
pub trait Event<'a>: Sized {
    /// Roughly, for sizing a list in advance.
    const USUAL_BYTES: usize;

    /// Reads the event at the start of `text`, and gives its length.
    fn scan(text: &'a [u8]) -> Option<(Self, usize)>;

    /// Writes the event as [`scan`](Self::scan) expects it.
    fn respell(event: &Value, out: &mut Vec<u8>);
}

#[derive(Debug, thiserror::Error)]
#[error("cannot read the event at {0:?}")]
pub struct BadEvent(String);

impl BadEvent {
    pub fn at(text: &[u8]) -> Self {
        Self(String::from_utf8_lossy(&text[..text.len().min(600)]).into_owned())
    }
}

/// Reads a batch's events. They borrow from `events`, or from `respelled` if any has an unusual spelling.
pub fn parse<'a, E: Event<'a>>(events: &'a [u8], respelled: &'a mut Vec<u8>) -> Result<Vec<E>, BadEvent> {
    if let Ok(scanned) = scan_all(events) {
        return Ok(scanned);
    }
    respelled.clear();
    walk(events, |text| {
        respelled.push(b'[');
        let length = match E::scan(text) {
            Some((_, length)) => {
                respelled.extend_from_slice(&text[..length]);
                length
            }
            None => {
                let mut values = serde_json::Deserializer::from_slice(text).into_iter();
                E::respell(&values.next()?.ok()?, respelled);
                values.byte_offset()
            }
        };
        respelled.extend_from_slice(b"]\n");
        Some(length)
    })?;
    scan_all(respelled)
}

fn scan_all<'a, E: Event<'a>>(events: &'a [u8]) -> Result<Vec<E>, BadEvent> {
    let mut scanned = Vec::with_capacity(events.len() / E::USUAL_BYTES + 1);
    walk(events, |text| {
        let (event, length) = E::scan(text)?;
        scanned.push(event);
        Some(length)
    })?;
    Ok(scanned)
}

/// Calls `read` with the JSON of each of a batch's events. One that cannot be read is logged and skipped: the others
/// are good without it, which is not so for a book's.
pub fn read_each<'a>(events: &'a [u8], what: &str, mut read: impl FnMut(&'a str) -> Option<()>) {
    let mut unreadable = None;
    let walked = walk(events, |text| {
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<&RawValue>();
        if read(values.next()?.ok()?.get()).is_none() {
            unreadable.get_or_insert_with(|| BadEvent::at(text));
        }
        Some(values.byte_offset())
    });
    if let Some(error) = walked.err().or(unreadable) {
        tracing::warn!("skipping a {what}: {error}");
    }
}

/// True for the node's spelling of a batch with no events.
pub fn is_empty(events: &[u8]) -> bool {
    matches!(events.trim_ascii_end(), b"" | b"[]" | b"[]}")
}

/// Calls `read` at the start of each event. It gives the event's length.
#[inline]
fn walk<'a>(events: &'a [u8], mut read: impl FnMut(&'a [u8]) -> Option<usize>) -> Result<(), BadEvent> {
    let mut rest = events;
    while !rest.is_empty() {
        rest = rest.strip_prefix(b"[").ok_or_else(|| BadEvent::at(rest))?.trim_ascii_start();
        let mut more = !rest.starts_with(b"]");
        while more {
            let after = rest[read(rest).ok_or_else(|| BadEvent::at(rest))?..].trim_ascii_start();
            (more, rest) = match after {
                [b',', next @ ..] => (true, next.trim_ascii_start()),
                [b']', ..] => (false, after),
                _ => return Err(BadEvent::at(rest)),
            };
        }
        rest = memchr::memchr(b'\n', rest).map_or(&[], |end| &rest[end + 1..]);
    }
    Ok(())
}
