//! Past blocks, read again from the log. So a gateway can resume a client from before its own start.

use std::collections::VecDeque;
use std::iter;
use std::sync::Arc;

use hypergate_core::{Cause, Gap, Height, History, Item, Past, Stamp, Stream};
use tokio::runtime::Handle;

use super::shared::Shared;
use crate::error::{Error, Result};
use crate::nats::log::Log;
use crate::nats::reader::Reader;
use crate::nats::record::{Record, RecordAssembler};
use crate::nats::unpacker::Unpacker;

#[derive(Clone)]
pub struct NatsHistory<L> {
    pub shared: Arc<Shared<L>>,
    pub runtime: Handle,
}

impl<L: Log> NatsHistory<L> {
    fn ask<T: Send + 'static, F>(&self, work: impl FnOnce(L) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let log = self.shared.log.get().ok_or_else(|| Error::nats("NATS has not been reached yet"))?;
        L::block_on(&self.runtime, work(log.clone()))?
    }

    /// The records from the first that reaches `height`, to the log's end. They are decompressed on the caller's thread,
    /// since the live ones wait for the runtime's.
    fn records(&self, height: Height) -> impl Iterator<Item = Result<Record>> + Send + use<L> {
        let (history, mut reader, mut assembler) = (self.clone(), None, RecordAssembler::default());
        let messages = iter::from_fn(move || {
            let open = reader.take();
            let read = history.ask(async move |log| {
                let mut open = match open {
                    Some(open) => open,
                    None => Reader::open(&log, height).await?,
                };
                Ok((open.next_message().await?, open))
            });
            read.map(|(message, open)| message.inspect(|_| reader = Some(open))).transpose()
        });
        messages.filter_map(move |message| message.map(|message| assembler.push(message)).transpose())
    }

    fn first_block(&self, height: Height) -> Result<Option<Stamp>> {
        for record in self.records(height) {
            if let Some(block) = record?.block.filter(|block| block.stamp.height >= height) {
                return Ok(Some(block.stamp));
            }
        }
        Ok(None)
    }
}

impl<L: Log> History for NatsHistory<L> {
    fn read(&self, streams: &[Stream], after: Height, through: Height) -> Past<Item> {
        let streams = streams.to_vec();
        let mut records = Some(self.records(after.saturating_add(1)));
        let (mut unpacker, mut ready) = (Unpacker::new(after), VecDeque::new());
        Box::new(iter::from_fn(move || {
            // A block's events can come any time after it, so the last block's may go on in the next record.
            while ready.is_empty() && streams.iter().any(|&stream| unpacker.through(stream) <= through) {
                let record = match records.as_mut()?.next() {
                    Some(record) => record,
                    None if unpacker.height() >= through => {
                        records = None;
                        let behind = streams.iter().filter(|&&stream| unpacker.through(stream) < through);
                        ready.extend(behind.map(|&stream| {
                            let (after, before) = (unpacker.through(stream), through.saturating_add(1));
                            Item::Gap(Gap { stream, after, before, cause: Cause::Unwritten })
                        }));
                        break;
                    }
                    None => Err(Error::Nats(format!("the block after {} is not in NATS", unpacker.height()))),
                };
                let Ok(record) = record else {
                    records = None;
                    return record.err().map(|error| Err(error.unavailable()));
                };
                ready.extend(unpacker.unpack(record).into_iter().filter(|item| match item {
                    Item::Batch(batch) => streams.contains(&batch.stream) && batch.stamp.height <= through,
                    Item::Gap(gap) => streams.contains(&gap.stream) && gap.overlaps(after, through),
                }));
            }
            ready.pop_front().map(Ok)
        }))
    }

    fn start(&self, stream: Stream) -> Result<Height, hypergate_core::Error> {
        if stream == Stream::Oracle {
            return Err(Error::nats("NATS does not store the oracle stream").unavailable());
        }
        let first = self.records(0).next().unwrap_or_else(|| Err(Error::nats("the stream in NATS is empty")));
        first.map(|record| record.after).map_err(Error::unavailable)
    }

    fn stamp_after(&self, _: Stream, height: Height) -> Result<Option<Stamp>, hypergate_core::Error> {
        self.first_block(height.saturating_add(1)).map_err(Error::unavailable)
    }
}
