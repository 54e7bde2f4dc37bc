//! Past blocks, read again from the node's files.

use std::iter;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hypergate_core::lines::{BatchAssembler, Layout};
use hypergate_core::{Batch, Block, Height, History, Past, Stream};

use super::blocks::{BlockReader, Step};
use super::folders::Folders;
use super::stream::{Progress, StreamReader};
use crate::error::{Error, Result};

pub struct FileHistory {
    pub data_dir: PathBuf,
}

impl FileHistory {
    /// Touches no file before it is iterated, and ends with the first error.
    fn replay<R: Send + 'static, T: Send + 'static>(
        &self,
        open: impl Fn(&Folders) -> Result<R> + Send + 'static,
        next: impl Fn(&mut R) -> Result<Option<T>> + Send + 'static,
    ) -> Past<T> {
        let (data_dir, mut reader, mut has_ended) = (self.data_dir.clone(), None, false);
        let mut step = move || {
            if reader.is_none() {
                let folders = Folders::detect(&data_dir).ok_or_else(|| missing("the node's files are gone".into()))?;
                reader = Some(open(&folders)?);
            }
            reader.as_mut().map_or(Ok(None), &next)
        };
        Box::new(iter::from_fn(move || {
            let item = if has_ended { None } else { step().map_err(Error::unavailable).transpose() };
            has_ended = !matches!(item, Some(Ok(_)));
            item
        }))
    }
}

impl History for FileHistory {
    fn blocks(&self, after: Height, through: Height) -> Past<Block> {
        let open = move |folders: &Folders| BlockReader::open(folders, after, after, Duration::ZERO);
        self.replay(open, move |reader| {
            while reader.blocks.height() < through {
                match reader.step(Instant::now())? {
                    Step::Block(block) => return Ok(Some(block).filter(|block| block.stamp.height <= through)),
                    Step::Pending(Progress::Drained) => {
                        return Err(missing(format!("the node's files end at block {}", reader.blocks.height())));
                    }
                    Step::Pending(_) | Step::Earlier(_) => {}
                }
            }
            Ok(None)
        })
    }

    fn fills(&self, after: Height, through: Height) -> Past<Batch> {
        self.replay(move |folders| FillsReader::open(folders, after), move |reader| reader.next(through))
    }
}

fn missing(what: String) -> Error {
    hypergate_core::Error::Unavailable(what).into()
}

struct FillsReader {
    reader: StreamReader,
    batches: BatchAssembler,
    after: Height,
    /// Set in `by_block`, where every height has a line.
    next_height: Option<Height>,
}

impl FillsReader {
    fn open(folders: &Folders, after: Height) -> Result<Self> {
        Ok(Self {
            reader: StreamReader::open(folders, Stream::Fills, after, Duration::ZERO)?,
            batches: BatchAssembler::new(Stream::Fills, folders.layout, after),
            after,
            next_height: (folders.layout == Layout::ByBlock).then(|| after.saturating_add(1)),
        })
    }

    fn next(&mut self, through: Height) -> Result<Option<Batch>> {
        if self.after >= through || self.next_height.is_some_and(|next| next > through) {
            return Ok(None);
        }
        let mut progress = Progress::Busy;
        while progress > Progress::Drained {
            progress = self.reader.advance(&mut self.batches, Instant::now())?;
        }
        if progress == Progress::Drained {
            self.batches.flush_through(through);
        }
        if let Some(damage) = self.batches.take_damage().filter(|damage| damage.through > self.after) {
            return Err(missing(damage.cause.into()));
        }
        let batch = self.batches.pop_through(Height::MAX);
        match &mut self.next_height {
            Some(next) if batch.as_ref().is_none_or(|batch| batch.stamp.height != *next) => {
                return Err(missing(format!("the fills of block {next} are missing")));
            }
            Some(next) => *next += 1,
            None => {}
        }
        Ok(batch.filter(|batch| batch.stamp.height <= through))
    }
}
