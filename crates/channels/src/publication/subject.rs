use hypergate_core::{Address, Coin};

/// What a publication can be about. Subscribers are indexed by it, so that a publication visits only those it concerns.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Coin(Coin),
    User(Address),
    Builder(Address),
    /// Every publication is about this. It sorts last, so that wildcards are served after the cheaper subscriptions.
    Any,
}

impl Subject {
    /// No subject sorts before it.
    pub fn first() -> Self {
        Self::Coin(Coin::from_json(b""))
    }
}
