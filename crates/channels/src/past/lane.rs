use hypergate_core::{Height, Stream};

use crate::publication::Kind;

/// One sequence of publications that a client can miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Node(Stream),
    /// These depend on all fills before them, so they cannot be made again from one block.
    Liquidations,
}

impl Lane {
    pub fn all() -> impl Iterator<Item = Self> {
        Stream::ALL.into_iter().map(Self::Node).chain([Self::Liquidations])
    }

    /// Those that a subscriber to these kinds must replay.
    pub fn of(kinds: &[Kind]) -> Vec<Self> {
        if kinds.contains(&Kind::Liquidations) {
            return vec![Self::Liquidations];
        }
        let needs_statuses = kinds.contains(&Kind::Orders) || kinds.contains(&Kind::Checksums);
        let streams = kinds.iter().flat_map(|kind| kind.streams()).chain(needs_statuses.then_some(&Stream::Statuses));
        // In the order in which a block's streams are published.
        let order = [Stream::Diffs, Stream::Fills, Stream::Twaps, Stream::Misc, Stream::Statuses];
        order.into_iter().filter(|stream| streams.clone().any(|own| own == stream)).map(Self::Node).collect()
    }

    /// The stream whose progress and gaps it shares.
    pub fn stream(self) -> Stream {
        match self {
            Self::Node(stream) => stream,
            Self::Liquidations => Stream::Fills,
        }
    }

    /// How much of it is kept in memory. Of the book streams, that is about two seconds of mainnet, or six for clients
    /// who will resume. Reading the files again takes longer than a snapshot does.
    pub(super) fn recent_bytes(self, expects_resumes: bool) -> usize {
        match self {
            Self::Node(Stream::Diffs) if expects_resumes => 14 << 20,
            Self::Node(Stream::Statuses) if expects_resumes => 64 << 20,
            Self::Node(Stream::Diffs) => 7 << 20,
            Self::Node(Stream::Statuses) => 17 << 20,
            Self::Node(Stream::Fills) | Self::Liquidations => 4 << 20,
            Self::Node(Stream::Twaps | Stream::Misc) => 1 << 20,
            // Only the last prices matter, so this lane just tells how far the stream has come.
            Self::Node(Stream::Oracle) => 0,
        }
    }

    /// How many blocks a page has at most, which makes a few megabytes of mainnet.
    pub(super) fn page_blocks(self) -> Height {
        match self {
            Self::Node(Stream::Diffs | Stream::Statuses) => 8,
            _ => 128,
        }
    }
}
