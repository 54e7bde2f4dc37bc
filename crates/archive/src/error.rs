use std::io;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the archive cannot do what it was asked.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The store failed. Trying again may help.
    #[error("cannot reach {name} in the archive: {cause}")]
    Store { name: String, cause: String },
    #[error("{0} is missing from the archive")]
    Missing(String),
    #[error("{0} is damaged")]
    Damaged(String),
    /// The archive does not hold that part of the past.
    #[error("{0}")]
    Uncovered(String),
    /// A mistake of the caller's, which waiting will not mend.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Node(#[from] hypergate_core::Error),
    #[error(transparent)]
    Parquet(#[from] parquet::errors::ParquetError),
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    pub(crate) fn store(name: &str, cause: impl ToString) -> Self {
        Self::Store { name: name.into(), cause: cause.to_string() }
    }

    /// Whether an object is lost, which readers treat as a gap.
    pub fn is_loss(&self) -> bool {
        matches!(self, Self::Missing(_) | Self::Damaged(_))
    }

    /// As the error of a [`History`](hypergate_core::History).
    pub(crate) fn unavailable(self) -> hypergate_core::Error {
        hypergate_core::Error::Unavailable(self.to_string())
    }
}
