use hypergate_core::Stream;

/// Which kind of content a publication has. A hub is sent only the kinds that its subscribers need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Some or all books went wrong, or are right again.
    Sync,
    Diffs,
    Orders,
    Statuses,
    Fills,
    Twaps,
    Misc,
    Delisted,
    Checksums,
    Mids,
    Queues,
    Prices,
    Candles,
    TwapStates,
    Liquidations,
    Block,
    Status,
    Gap,
    Tick,
}

impl Kind {
    pub const COUNT: usize = Self::ALL.len();
    pub const ALL: [Self; 19] = [
        Self::Sync,
        Self::Diffs,
        Self::Orders,
        Self::Statuses,
        Self::Fills,
        Self::Twaps,
        Self::Misc,
        Self::Delisted,
        Self::Checksums,
        Self::Mids,
        Self::Queues,
        Self::Prices,
        Self::Candles,
        Self::TwapStates,
        Self::Liquidations,
        Self::Block,
        Self::Status,
        Self::Gap,
        Self::Tick,
    ];

    /// Those of which early subscribers may get parts, in place of whole blocks.
    pub const EARLY: [Self; 5] = [Self::Diffs, Self::Orders, Self::Checksums, Self::Statuses, Self::Fills];

    /// The node's streams that it is made of, with the diffs standing for the books.
    pub fn streams(self) -> &'static [Stream] {
        match self {
            Self::Diffs | Self::Orders | Self::Checksums | Self::Mids | Self::Queues => &[Stream::Diffs],
            Self::Statuses => &[Stream::Statuses],
            Self::Fills | Self::Candles | Self::Liquidations => &[Stream::Fills],
            Self::Twaps => &[Stream::Twaps],
            Self::TwapStates => &[Stream::Twaps, Stream::Fills],
            Self::Misc => &[Stream::Misc],
            Self::Prices => &[Stream::Oracle],
            Self::Block => &Stream::EVENTS,
            Self::Sync | Self::Delisted | Self::Status | Self::Gap | Self::Tick => &[],
        }
    }

    /// Whether it can come from the part of a block that is read after the diffs.
    pub fn follows_diffs(self) -> bool {
        !matches!(self, Self::Diffs | Self::Sync | Self::Delisted | Self::Tick | Self::Status)
    }

    pub fn needs_books(self) -> bool {
        self.streams() == [Stream::Diffs]
    }
}
