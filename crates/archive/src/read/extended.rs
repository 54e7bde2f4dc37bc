//! A source's own past, with the archive before it.

use std::iter;
use std::sync::Arc;

use hypergate_core::{Error, Height, History, Item, Past, Stamp, Stream};

use crate::Archive;

pub struct ExtendedHistory {
    pub archive: Archive,
    pub recent: Arc<dyn History>,
}

impl ExtendedHistory {
    /// The last block that the archive must give, for a reader who begins above `after`.
    fn boundary(&self, stream: Stream, after: Height) -> Result<Height, Error> {
        let recent = self.recent.start(stream).unwrap_or(Height::MAX);
        if after >= recent {
            return Ok(after);
        }
        self.archive.refresh_if_old().map_err(crate::Error::unavailable)?;
        // All that it has: the oldest of a node's files may begin within a block, or be about to be pruned.
        Ok(self.archive.catalog().end(stream).map_or(after, |end| end.max(after)))
    }
}

impl History for ExtendedHistory {
    fn read(&self, streams: &[Stream], after: Height, through: Height) -> Past<Item> {
        let (mut parts, mut only_recent) = (Vec::new(), Vec::new());
        for &stream in streams {
            match self.boundary(stream, after) {
                Err(error) => return Box::new(iter::once(Err(error))),
                Ok(boundary) if boundary == after => only_recent.push(stream),
                Ok(boundary) => {
                    parts.push(self.archive.read(&[stream], after, boundary.min(through)));
                    parts.extend((boundary < through).then(|| self.recent.read(&[stream], boundary, through)));
                }
            }
        }
        parts.extend((!only_recent.is_empty()).then(|| self.recent.read(&only_recent, after, through)));
        Box::new(parts.into_iter().flatten())
    }

    fn start(&self, stream: Stream) -> Result<Height, Error> {
        // If the store is away, what was known of it will do, and the reading will name the cause.
        let _ = self.archive.refresh_if_old();
        match (self.archive.start(stream), self.recent.start(stream)) {
            (Ok(stored), Ok(recent)) => Ok(stored.min(recent)),
            (stored, recent) => stored.or(recent),
        }
    }

    fn stamp_after(&self, stream: Stream, height: Height) -> Result<Option<Stamp>, Error> {
        let boundary = self.boundary(stream, height)?;
        let stored = if boundary > height { self.archive.stamp_after(stream, height)? } else { None };
        stored.map_or_else(|| self.recent.stamp_after(stream, boundary), |stamp| Ok(Some(stamp)))
    }
}
