//! Price levels, as every L2 channel spells them.

use crate::book::{Book, Level};
use crate::domain::Side;
use crate::domain::json::{Put, put, put_array};

/// A level's JSON is about this long.
pub const LEVEL_BYTES: usize = 48;

impl Put for Level {
    fn put(&self, out: &mut Vec<u8>) {
        if self.n == 0 {
            // Clients compare this very string to find a level that is gone.
            return put!(out, r#"{"px":"#, self.px, r#","sz":"0","n":0}"#);
        }
        put!(out, r#"{"px":"#, self.px, r#","sz":"#, self.sz, r#","n":"#, self.n, "}");
    }
}

/// `[bids, asks]`.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Levels(pub [Vec<Level>; 2]);

impl Levels {
    pub fn all(book: &Book) -> Self {
        Self(Side::BOTH.map(|side| book.levels(side).collect()))
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }
}

impl Put for Levels {
    fn put(&self, out: &mut Vec<u8>) {
        put_array(out, &self.0, |out, side| put_array(out, side, |out, level| level.put(out)));
    }
}
