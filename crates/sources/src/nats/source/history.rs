//! Past blocks, read again from the log. So a gateway can resume a client from before its own start.

use std::sync::Arc;
use std::{iter, vec};

use hypergate_core::{Batch, Block, Height, History, Past};
use tokio::runtime::Handle;

use super::shared::Shared;
use crate::error::{Error, Result};
use crate::nats::message::{Kind, Mark, Marks};
use crate::nats::reader::Reader;
use crate::nats::record::Record;

#[derive(Clone)]
pub struct NatsHistory {
    pub shared: Arc<Shared>,
    pub runtime: Handle,
}

impl History for NatsHistory {
    fn blocks(&self, after: Height, through: Height) -> Past<Block> {
        let mut walk = Walk { history: self.clone(), reader: None, height: after, through };
        replay(move || {
            if walk.height >= through {
                return Ok(None);
            }
            let block = walk.next()?.and_then(|record| record.block);
            Ok(Some(block.filter(|block| block.stamp.height <= through).into_iter().collect()))
        })
    }

    fn fills(&self, after: Height, through: Height) -> Past<Batch> {
        let mut walk = Walk { history: self.clone(), reader: None, height: after, through };
        let mut given = Marks::from([(Kind::Fills, Mark::after(after))]);
        replay(move || {
            // A block's fills can come any time after it, so only later fills or the log's end show that all have.
            if given[&Kind::Fills] >= Mark::after(through) {
                return Ok(None);
            }
            Ok(walk.next()?.map(|record| {
                let fills = record.pieces.into_iter().filter(|piece| piece.kind() == Kind::Fills);
                let batches = fills.filter_map(|piece| piece.pass(&mut given)).map(|piece| piece.batch);
                batches.filter(|batch| batch.stamp.height <= through).collect()
            }))
        })
    }
}

/// Goes through the records above a height, and checks that no block is missing up to `through`.
struct Walk {
    history: NatsHistory,
    reader: Option<Reader>,
    height: Height,
    through: Height,
}

impl Walk {
    /// `None` at the log's end.
    fn next(&mut self) -> Result<Option<Record>> {
        let link = self.history.shared.link.get().ok_or_else(|| Error::nats("NATS has not been reached yet"))?.clone();
        let (reader, height) = (self.reader.take(), self.height);
        // On the runtime's own thread, a shutdown cancels the read instead of breaking its timer.
        let read = self.history.runtime.spawn(async move {
            let mut reader = match reader {
                Some(reader) => reader,
                None => Reader::open(&link, height.saturating_add(1)).await?,
            };
            Ok::<_, Error>((reader.next().await?, reader))
        });
        let (mut record, reader) = self.history.runtime.block_on(read)??;
        self.reader = Some(reader);
        let follows = record.as_ref().is_some_and(|record| record.after <= height);
        if !(follows || height >= self.through) {
            return Err(Error::Nats(format!("the block after {height} is not in NATS")));
        }
        if let Some(record) = &mut record {
            record.block.take_if(|block| block.stamp.height <= height);
            self.height = height.max(record.head.height);
        }
        Ok(record)
    }
}

/// Calls `step` until it gives `None` or an error.
fn replay<T: Send + 'static>(mut step: impl FnMut() -> Result<Option<Vec<T>>> + Send + 'static) -> Past<T> {
    let mut ready = Some(vec::IntoIter::default());
    Box::new(iter::from_fn(move || {
        loop {
            if let Some(item) = ready.as_mut()?.next() {
                return Some(Ok(item));
            }
            ready = None;
            match step() {
                Ok(items) => ready = items.map(Vec::into_iter),
                Err(error) => return Some(Err(error.unavailable())),
            }
        }
    }))
}
