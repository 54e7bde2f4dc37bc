//! The envelope around a line's events.

use std::ops::Range;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::scanner::Scanner;
use crate::values::{Height, Stamp, parse_micros, parse_time};

/// The envelope of one line of a node's file.
pub struct Line<'a> {
    /// Its block's height.
    pub height: Height,
    block_time: &'a [u8],
    local_time: &'a [u8],
    /// From the opening bracket of `events` to the end of the line.
    pub events: Range<usize>,
}

impl<'a> Line<'a> {
    /// How every line starts, and so where one that was glued to a torn line can be found.
    pub const START: &'static [u8] = br#"{"local_time""#;

    /// In the usual spelling the events are not looked at, so the start of a line is enough.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        Self::scan(text).or_else(|| Self::deserialize(text))
    }

    /// `None` if the block's time cannot be read.
    pub fn stamp(&self) -> Option<Stamp> {
        let node_time = parse_micros(self.local_time).unwrap_or(0);
        Some(Stamp { height: self.height, time: parse_time(self.block_time)?, node_time })
    }

    fn scan(text: &'a [u8]) -> Option<Self> {
        let mut scanner = Scanner::new(text);
        let local_time = scanner.after(br#"{"local_time":"#)?.string()?.inside(text);
        let block_time = scanner.after(br#","block_time":"#)?.string()?.inside(text);
        let height = scanner.after(br#","block_number":"#)?.number()?;
        let bracket = scanner.after(br#","events":["#)?.scanned().len() - 1;
        Some(Self { height, block_time, local_time, events: bracket..text.len() })
    }

    fn deserialize(text: &'a [u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Envelope<'a> {
            block_time: &'a str,
            local_time: Option<&'a str>,
            block_number: Height,
            #[serde(borrow)]
            events: &'a RawValue,
        }
        let Envelope { block_time, local_time, block_number, events } = serde_json::from_slice(text).ok()?;
        let bracket = events.get().as_ptr().addr() - text.as_ptr().addr();
        let (block_time, local_time) = (block_time.as_bytes(), local_time.unwrap_or_default().as_bytes());
        Some(Self { height: block_number, block_time, local_time, events: bracket..text.len() })
    }
}
