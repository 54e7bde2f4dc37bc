use crate::values::{Coin, Decimal};

/// How much of an unreadable event an error quotes.
const MAX_QUOTED_BYTES: usize = 600;

/// Why the node's output cannot be followed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message says what its fields are")]
pub enum Error {
    #[error("cannot read the event at {0:?}")]
    BadEvent(String),
    #[error("order {0} has no readable side, price or size")]
    BadOrder(u64),
    #[error("order {oid} of {coin:?}: {conflict}")]
    Conflict { coin: Coin, oid: u64, conflict: Conflict },
    #[error("there are more than {0} coins")]
    TooManyCoins(usize),
    #[error("at byte {position}: {cause}")]
    BadSnapshot { position: usize, cause: String },
    /// A [`History`](crate::History) cannot give a block.
    #[error("{0}")]
    Unavailable(String),
}

impl Error {
    /// For the event at the start of `text`.
    pub(crate) fn bad_event(text: &[u8]) -> Self {
        Self::BadEvent(String::from_utf8_lossy(&text[..text.len().min(MAX_QUOTED_BYTES)]).into_owned())
    }
}

/// A change that does not fit the book, so one of the two is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message says what it is")]
pub enum Conflict {
    #[error("it is not in the book")]
    Unknown,
    #[error("it is in the book already")]
    Duplicate,
    #[error("the book has it at another price or side")]
    Elsewhere,
    #[error("the book has it with size {0}")]
    OtherSize(Decimal),
    #[error("it queues before order {0}, which is not at that price")]
    NoSuchPlace(u64),
    #[error("neither its diff nor a status gives its side")]
    NoSide,
    #[error("its user is not an address")]
    NoUser,
    #[error("the book is full")]
    Full,
}
