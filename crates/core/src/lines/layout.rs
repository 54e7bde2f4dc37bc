/// How a node cuts its events into lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One line for each block, even an empty one.
    ByBlock,
    /// One line for each event, and nothing to mark a block's end.
    Streaming,
}

impl Layout {
    /// The suffix of its folders' names.
    pub fn name(self) -> &'static str {
        match self {
            Self::ByBlock => "by_block",
            Self::Streaming => "streaming",
        }
    }
}
