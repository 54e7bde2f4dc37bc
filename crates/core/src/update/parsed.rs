//! Events together with the text that they borrow from, so that they can be sent to other threads.

use bytes::Bytes;
use self_cell::self_cell;

use crate::events::{Diff, Event, Fill, Status, Unreadable, read_each, respell_all, scan_all};
use crate::values::Stream;

type DiffList<'a> = Vec<Diff<'a>>;
type StatusList<'a> = Vec<Status<'a>>;
type FillList<'a> = Vec<Fill<'a>>;

self_cell!(
    pub struct ParsedDiffs {
        owner: Bytes,
        #[covariant]
        dependent: DiffList,
    }
);

self_cell!(
    pub struct ParsedStatuses {
        owner: Bytes,
        #[covariant]
        dependent: StatusList,
    }
);

self_cell!(
    pub struct ParsedFills {
        owner: Bytes,
        #[covariant]
        dependent: FillList,
    }
);

/// The text of a batch from one of its events on, which begins at `start`.
fn text_from(text: &[u8], start: Option<*const u8>) -> Vec<u8> {
    start.map_or_else(Vec::new, |start| [b"[", &text[start.addr() - text.as_ptr().addr()..]].concat())
}

impl ParsedDiffs {
    /// The text of all but the first `count`.
    pub fn text_from(&self, count: usize) -> Vec<u8> {
        let start = |diff: &Diff| diff.user.as_ptr().wrapping_sub(Diff::START.len());
        text_from(self.borrow_owner(), self.borrow_dependent().get(count).map(start))
    }

    /// Keeps the first `count`, and returns the text of the others.
    pub fn split_off(&mut self, count: usize) -> Vec<u8> {
        let rest = self.text_from(count);
        self.with_dependent_mut(|_, diffs| diffs.truncate(count));
        rest
    }
    pub fn parse(text: &Bytes) -> (Self, Vec<Unreadable>) {
        if let Ok(parsed) = Self::try_new(text.clone(), |text| scan_all(text)) {
            return (parsed, Vec::new());
        }
        let (respelled, unreadable) = respell_all::<Diff>(text);
        (Self::new(respelled.into(), |text| scan_all(text).unwrap_or_default()), unreadable)
    }
}

impl ParsedStatuses {
    /// The text of all but the first `count`.
    pub fn text_from(&self, count: usize) -> Vec<u8> {
        text_from(self.borrow_owner(), self.borrow_dependent().get(count).map(Status::start))
    }
    pub fn parse(text: &Bytes) -> (Self, Vec<Unreadable>) {
        if let Ok(parsed) = Self::try_new(text.clone(), |text| scan_all(text)) {
            return (parsed, Vec::new());
        }
        let (respelled, unreadable) = respell_all::<Status>(text);
        (Self::new(respelled.into(), |text| scan_all(text).unwrap_or_default()), unreadable)
    }
}

impl ParsedFills {
    /// Also returns whether every fill could be read.
    pub fn parse(text: &Bytes) -> (Self, bool) {
        let mut is_whole = true;
        let parsed = Self::new(text.clone(), |text| {
            let mut fills = Vec::new();
            is_whole = read_each(text, Stream::Fills, |event| Fill::parse(event).map(|fill| fills.push(fill)));
            fills
        });
        (parsed, is_whole)
    }
}
