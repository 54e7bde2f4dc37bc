//! A part of a block as one message. It is not stored: whoever misses it gets the whole block from the log.

use bytes::Bytes;
use hypergate_core::{Height, Micros, Millis, Part, Stamp, Stream};
use serde::{Deserialize, Serialize};

use super::message::{VERSION, take_versioned_line, with_line};

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    after: Height,
    height: Height,
    time: Millis,
    node_time: Micros,
    /// For the diffs, the statuses and the fills: how many bytes of the block's text came before, and how many follow.
    texts: [(usize, usize); 3],
}

pub fn encode(part: &Part) -> Option<Bytes> {
    let Stamp { height, time, node_time } = part.stamp;
    let texts = Stream::EARLY.map(|stream| (part.texts[stream].0, part.texts[stream].1.len()));
    let mut payload =
        with_line(&Header { version: VERSION, after: part.after, height, time, node_time, texts }, &[]).ok()?;
    Stream::EARLY.into_iter().for_each(|stream| payload.extend_from_slice(&part.texts[stream].1));
    Some(payload.into())
}

pub fn decode(mut payload: Bytes) -> Option<Box<Part>> {
    let Header { after, height, time, node_time, texts, .. } = take_versioned_line(&mut payload).ok()?;
    let mut part = Part { stamp: Stamp { height, time, node_time }, after, ..Part::default() };
    for (stream, (offset, bytes)) in Stream::EARLY.into_iter().zip(texts) {
        offset.checked_add(bytes).filter(|_| bytes <= payload.len())?;
        part.texts[stream] = (offset, payload.split_to(bytes));
    }
    Some(part.into())
}
