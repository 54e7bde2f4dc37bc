//! Walks the events of a batch.

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::error::Error;
use crate::put;
use crate::values::Stream;

/// Past this many in one batch, the rest count as one of which nothing is known.
const MAX_UNREADABLE: usize = 64;

/// An event that the scanner can read.
pub trait Event<'a>: Sized {
    /// Roughly, for sizing a list in advance.
    const USUAL_BYTES: usize;
    /// How the node begins each one. After broken JSON, reading goes on from there.
    const START: &'static [u8];

    /// The same kind of event, borrowed from another text.
    type In<'b>: Event<'b>;

    /// Reads the event at the start of `text`, and gives its length.
    fn scan(text: &'a [u8]) -> Option<(Self, usize)>;

    /// Writes the event at the start of `text` as [`scan`](Self::scan) expects it, and gives its length in `text`.
    fn respell(text: &[u8], out: &mut Vec<u8>) -> Option<usize>;
}

/// An event that was left out.
pub(crate) struct Unreadable {
    /// `Null` if it is not even JSON.
    pub json: Value,
    pub error: Error,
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
    let unreadable;
    (*respelled, unreadable) = respell_all::<E>(events);
    unreadable.into_iter().next().map_or_else(|| scan_all(respelled), |first| Err(first.error))
}

/// Writes a batch again, with every event in the spelling that the scanner knows. Those that it cannot read are left out.
pub(crate) fn respell_all<'a, E: Event<'a>>(events: &'a [u8]) -> (Vec<u8>, Vec<Unreadable>) {
    let mut respelled = Vec::with_capacity(events.len());
    let mut unreadable = Vec::new();
    let broken = walk_past_errors(events, E::START, |text| {
        if let Some((_, length)) = E::scan(text) {
            put!(&mut respelled, "[", text[..length], "]\n");
            return Some(length);
        }
        let start = respelled.len();
        respelled.push(b'[');
        if let Some(length) =
            E::respell(text, &mut respelled).filter(|_| E::In::scan(&respelled[start + 1..]).is_some())
        {
            respelled.extend_from_slice(b"]\n");
            return Some(length);
        }
        respelled.truncate(start);
        let (json, length) = first_value::<Value>(text)?;
        if unreadable.len() <= MAX_UNREADABLE {
            let json = if unreadable.len() < MAX_UNREADABLE { json } else { Value::Null };
            unreadable.push(Unreadable { json, error: Error::bad_event(text) });
        }
        Some(length)
    });
    unreadable.extend(broken.map(|text| Unreadable { json: Value::Null, error: Error::bad_event(text) }));
    (respelled, unreadable)
}

pub(crate) fn scan_all<'a, E: Event<'a>>(events: &'a [u8]) -> Result<Vec<E>, Error> {
    let mut scanned = Vec::with_capacity(events.len() / E::USUAL_BYTES + 1);
    let read = |text| {
        let (event, length) = E::scan(text)?;
        scanned.push(event);
        Some(length)
    };
    walk(events, false, read).map_err(Error::bad_event)?;
    Ok(scanned)
}

/// Calls `read` with the JSON of each of a batch's events, and returns whether it could read them all. One that is
/// broken, or for which `read` returns `None`, is logged and skipped.
pub fn read_each<'a>(events: &'a [u8], stream: Stream, mut read: impl FnMut(&'a str) -> Option<()>) -> bool {
    let start: &[u8] = match stream {
        Stream::Diffs => br#"{"user":"#,
        Stream::Fills => br#"["0x"#,
        Stream::Oracle => br#"{"update_class":"#,
        Stream::Statuses | Stream::Twaps | Stream::Misc => br#"{"time":"#,
    };
    let mut refused = None;
    let broken = walk_past_errors(events, start, |text| {
        let (json, length) = first_value::<&RawValue>(text)?;
        if read(json.get()).is_none() {
            refused.get_or_insert(text);
        }
        Some(length)
    });
    let skipped = broken.or(refused);
    skipped.inspect(|text| tracing::warn!("in {}, {}", stream.folder(), Error::bad_event(text))).is_none()
}

/// True for the node's spelling of a batch with no events.
pub fn is_empty(events: &[u8]) -> bool {
    matches!(events.trim_ascii_end(), b"" | b"[]" | b"[]}")
}

/// The value at the start of `text`, and its length.
fn first_value<'a, T: Deserialize<'a>>(text: &'a [u8]) -> Option<(T, usize)> {
    let mut values = serde_json::Deserializer::from_slice(text).into_iter();
    Some((values.next()?.ok()?, values.byte_offset()))
}

/// As [`walk`], but after an error it goes on at the next event that begins with `start`, or at the next line. Returns
/// the text at the first error.
fn walk_past_errors<'a>(
    events: &'a [u8],
    start: &[u8],
    mut read: impl FnMut(&'a [u8]) -> Option<usize>,
) -> Option<&'a [u8]> {
    let (mut rest, mut is_in_list, mut first_error) = (events, false, None);
    while let Err(broken) = walk(rest, is_in_list, &mut read) {
        first_error.get_or_insert(broken);
        let is_fresh_start = |&at: &usize| broken[at] == b'\n' || broken[at + 1..].starts_with(start);
        let Some(at) = memchr::memchr2_iter(b',', b'\n', broken).find(is_fresh_start) else { break };
        (rest, is_in_list) = (&broken[at + 1..], broken[at] == b',');
    }
    first_error
}

/// Calls `read` at the start of each event. It gives the event's length. The error is the text that cannot be read.
#[inline]
fn walk<'a>(
    mut rest: &'a [u8],
    mut is_in_list: bool,
    mut read: impl FnMut(&'a [u8]) -> Option<usize>,
) -> Result<(), &'a [u8]> {
    while !rest.is_empty() {
        if !is_in_list {
            rest = rest.strip_prefix(b"[").ok_or(rest)?.trim_ascii_start();
            is_in_list = !rest.starts_with(b"]");
        }
        while is_in_list {
            let after = rest[read(rest).ok_or(rest)?..].trim_ascii_start();
            (is_in_list, rest) = match after {
                [b',', next @ ..] => (true, next.trim_ascii_start()),
                [b']', ..] => (false, after),
                _ => return Err(after),
            };
        }
        rest = memchr::memchr(b'\n', rest).map_or(&[], |end| &rest[end + 1..]);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_event_spares_the_rest_of_its_line_and_batch() {
        let batch =
            b"[{\"time\":1},{\"time\":tru,\"x\":[1,2]},{\"time\":3}]}\nrubbish\n[{\"time\":4} {},{\"time\":5}]}\n";
        let mut read = Vec::new();
        let is_whole = read_each(batch, Stream::Misc, |event| event.get(8..9).map(|digit| read.push(digit)));
        assert_eq!((read.concat().as_str(), is_whole), ("1345", false));
    }
}
