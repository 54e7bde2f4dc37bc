use hypergate_core::Stream;

/// Why a subscription or a query is not served. [`reply::refusal`](crate::protocol::reply::refusal) words it for clients.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A field is missing, malformed or at odds with another, or names something unknown.
    #[error("it is invalid")]
    Invalid,
    /// It is invalid in a way for which the contract has this text.
    #[error("{0}")]
    Worded(String),
    /// It is well-formed, and cannot be served for this reason.
    #[error("{0}")]
    Unavailable(String),
    #[error("the node does not write {}: start it with {}", .0.folder(), .0.node_flag())]
    Unwritten(Stream),
    /// Its view is too large to take in one go. What was done is kept, so asking again gets further.
    #[error("its view is not finished")]
    Unfinished,
    /// The subscriber resumes, and has more to catch up on before it can join.
    #[error("it has not caught up")]
    Behind,
    /// A query about a coin whose book waits for a snapshot.
    #[error("the book is stale")]
    Stale,
}

impl Error {
    /// Drops any braces from `cause`, since an SDK parses whatever an error holds between them.
    pub fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string().replace(['{', '}'], ""))
    }
}
