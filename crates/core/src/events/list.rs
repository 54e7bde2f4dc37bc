//! Walks the events of a batch.

use serde_json::Value;
use serde_json::value::RawValue;

use crate::error::Error;

/// An event that the scanner can read.
pub trait Event<'a>: Sized {
    /// Roughly, for sizing a list in advance.
    const USUAL_BYTES: usize;

    /// Reads the event at the start of `text`, and gives its length.
    fn scan(text: &'a [u8]) -> Option<(Self, usize)>;

    /// Writes the event as [`scan`](Self::scan) expects it.
    fn respell(event: &Value, out: &mut Vec<u8>);
}

/// Reads a batch's events. They borrow from `events`, or from `respelled` if any has an unusual spelling.
///
/// # Errors
///
/// Fails if any event cannot be read.
pub fn parse<'a, E: Event<'a>>(events: &'a [u8], respelled: &'a mut Vec<u8>) -> Result<Vec<E>, Error> {
    if let Ok(scanned) = scan_all(events) {
        return Ok(scanned);
    }
    *respelled = respell_all::<E>(events)?;
    scan_all(respelled)
}

/// Writes a batch again, with every event in the spelling that the scanner knows.
pub(crate) fn respell_all<'a, E: Event<'a>>(events: &'a [u8]) -> Result<Vec<u8>, Error> {
    let mut respelled = Vec::with_capacity(events.len());
    walk(events, |text| {
        respelled.push(b'[');
        let length = match E::scan(text) {
            Some((_, length)) => {
                respelled.extend_from_slice(&text[..length]);
                length
            }
            None => {
                let mut values = serde_json::Deserializer::from_slice(text).into_iter();
                E::respell(&values.next()?.ok()?, &mut respelled);
                values.byte_offset()
            }
        };
        respelled.extend_from_slice(b"]\n");
        Some(length)
    })?;
    Ok(respelled)
}

pub(crate) fn scan_all<'a, E: Event<'a>>(events: &'a [u8]) -> Result<Vec<E>, Error> {
    let mut scanned = Vec::with_capacity(events.len() / E::USUAL_BYTES + 1);
    walk(events, |text| {
        let (event, length) = E::scan(text)?;
        scanned.push(event);
        Some(length)
    })?;
    Ok(scanned)
}

/// Calls `read` with the JSON of each of a batch's events. An event for which it returns `None` is logged and skipped.
///
/// This suits fills and the like, where each event stands alone. It does not suit diffs, where it would corrupt a book.
pub fn read_each<'a>(events: &'a [u8], what: &str, mut read: impl FnMut(&'a str) -> Option<()>) {
    let mut unreadable = None;
    let walked = walk(events, |text| {
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<&RawValue>();
        if read(values.next()?.ok()?.get()).is_none() {
            unreadable.get_or_insert_with(|| Error::bad_event(text));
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
fn walk<'a>(events: &'a [u8], mut read: impl FnMut(&'a [u8]) -> Option<usize>) -> Result<(), Error> {
    let mut rest = events;
    while !rest.is_empty() {
        rest = rest.strip_prefix(b"[").ok_or_else(|| Error::bad_event(rest))?.trim_ascii_start();
        let mut more = !rest.starts_with(b"]");
        while more {
            let after = rest[read(rest).ok_or_else(|| Error::bad_event(rest))?..].trim_ascii_start();
            (more, rest) = match after {
                [b',', next @ ..] => (true, next.trim_ascii_start()),
                [b']', ..] => (false, after),
                _ => return Err(Error::bad_event(rest)),
            };
        }
        rest = memchr::memchr(b'\n', rest).map_or(&[], |end| &rest[end + 1..]);
    }
    Ok(())
}
