//! The top of a book, as `l2Book` shows it.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use foldhash::quality::RandomState;
use hypergate_core::book::{Level, Rounding, top_levels};
use hypergate_core::{Coin, Decimal, Side, Stamp, put};

use super::l2_json::{LEVEL_BYTES, put_sides};
use crate::error::Error;
use crate::levels::BookLevels;
use crate::message::Frame;
use crate::protocol::Dialect;
use crate::publication::Publication;
use crate::spin_once::SpinOnce;

pub const USUAL_DEPTH: usize = 20;
/// The fingerprint of a book with no levels.
pub const EMPTY: u64 = 0;

/// All that decides a message's bytes, apart from the book.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shape {
    pub depth: usize,
    pub rounding: Option<Rounding>,
    pub fast: bool,
    pub dialect: Dialect,
}

/// What a message shows.
pub struct Top {
    pub levels: [Vec<Level>; 2],
    spread: Option<Decimal>,
    /// A 64-bit hash of the above. Keeping the levels themselves would take megabytes for each wildcard.
    pub fingerprint: u64,
    frame: SpinOnce<Frame>,
}

/// From a subscription's significant figures and mantissa.
pub fn rounding(figures: Option<u8>, mantissa: Option<u8>) -> Result<Option<Rounding>, Error> {
    match (figures, mantissa) {
        (None, None) => Ok(None),
        (Some(figures @ 2..=5), None) => Ok(Some(Rounding { figures, mantissa: 1 })),
        (Some(5), Some(mantissa @ (1 | 2 | 5))) => Ok(Some(Rounding { figures: 5, mantissa })),
        _ => Err(Error::Invalid),
    }
}

impl Top {
    /// `side` gives all of a side's levels, best first.
    pub fn of<I: Iterator<Item = Level>>(shape: Shape, side: impl Fn(Side) -> I) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        let levels = Side::BOTH.map(|which| top_levels(side(which), which, shape.depth, shape.rounding));
        let spread = shape.rounding.and_then(|_| Some(side(Side::Ask).next()?.px - side(Side::Bid).next()?.px));
        let is_empty = levels.iter().all(Vec::is_empty);
        let fingerprint = if is_empty { EMPTY } else { HASHER.hash_one((&levels, spread)).max(EMPTY + 1) };
        Self { levels, spread, fingerprint, frame: SpinOnce::default() }
    }

    /// Made once for all hubs, of a book that has taken this block.
    pub fn shared(block: &Publication, book: &BookLevels, shape: Shape) -> Arc<Self> {
        block.shared((book.number, shape), || {
            let top = Self::of(shape, |side| book.levels.side(side));
            let bytes = top.level_count() * (size_of::<Level>() + LEVEL_BYTES);
            (Arc::new(top), bytes)
        })
    }

    pub fn level_count(&self) -> usize {
        self.levels.iter().map(Vec::len).sum()
    }

    /// The `l2Book` message, made on first use.
    pub fn frame(&self, coin: &Coin, stamp: Stamp, shape: Shape) -> &Frame {
        self.frame.get_or_init(|| {
            Frame::build(160 + self.level_count() * LEVEL_BYTES, |out| {
                put!(out, r#"{"channel":"l2Book","data":"#);
                self.put(out, coin, stamp, shape);
                out.push(b'}');
            })
        })
    }

    pub fn put(&self, out: &mut Vec<u8>, coin: &Coin, stamp: Stamp, shape: Shape) {
        put!(out, r#"{"coin":"#, coin, r#","time":"#, stamp.time);
        if shape.dialect == Dialect::Goldrush {
            put!(out, r#","block_height":"#, stamp.height);
        }
        put!(out, r#","levels":"#);
        put_sides(out, |side| self.levels[side as usize].iter().copied());
        if shape.fast {
            put!(out, r#","fast":true"#);
        }
        if let Some(spread) = self.spread {
            put!(out, r#","spread":"#, spread);
        }
        out.push(b'}');
    }
}
