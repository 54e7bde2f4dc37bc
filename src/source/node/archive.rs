//! Past blocks, read again from the node's files.

use std::path::PathBuf;
use std::time::Duration;
use std::{io, iter};

use super::blocks::{BlockReader, Step};
use super::folders::Folders;
use super::stream::{Progress, StreamReader};
use crate::domain::{Archive, Batch, Block, Height, Replay, Stream};

pub struct FileArchive {
    pub data_dir: PathBuf,
}

impl FileArchive {
    /// Touches no file before it is iterated, and ends with the first error.
    fn replay<R: Send + 'static, T: Send + 'static>(
        &self,
        open: impl Fn(&Folders) -> io::Result<R> + Send + 'static,
        next: impl Fn(&mut R) -> Result<Option<T>, String> + Send + 'static,
    ) -> Replay<T> {
        let (data_dir, mut reader, mut has_ended) = (self.data_dir.clone(), None, false);
        let mut step = move || {
            if reader.is_none() {
                let folders = Folders::detect(&data_dir).ok_or("the node's files are gone")?;
                reader = Some(open(&folders).map_err(|error| error.to_string())?);
            }
            reader.as_mut().map_or(Ok(None), &next)
        };
        Box::new(iter::from_fn(move || {
            let item = if has_ended { None } else { step().transpose() };
            has_ended = !matches!(item, Some(Ok(_)));
            item
        }))
    }
}

impl Archive for FileArchive {
    fn blocks(&self, after: Height, through: Height) -> Replay<Block> {
        let open = move |folders: &Folders| BlockReader::open(folders, after, after, Duration::ZERO);
        self.replay(open, move |reader| {
            while reader.height() < through {
                match reader.step().map_err(|broken| broken.to_string())? {
                    Step::Block(block) => return Ok(Some(block).filter(|block| block.stamp.height <= through)),
                    Step::Pending(Progress::Drained) => {
                        return Err(format!("the node's files end at block {}", reader.height()));
                    }
                    Step::Pending(_) | Step::Passed(_) => {}
                }
            }
            Ok(None)
        })
    }

    fn fills(&self, after: Height, through: Height) -> Replay<Batch> {
        self.replay(move |folders| FillsReader::open(folders, after), move |reader| reader.next(through))
    }
}

struct FillsReader {
    reader: StreamReader,
    after: Height,
    /// Set in `by_block`, where every height has a line.
    next_height: Option<Height>,
}

impl FillsReader {
    fn open(folders: &Folders, after: Height) -> io::Result<Self> {
        let reader = StreamReader::open(folders, Stream::Fills, after, Duration::ZERO)?;
        Ok(Self {
            reader,
            after,
            next_height: (folders.layout == super::Layout::ByBlock).then(|| after.saturating_add(1)),
        })
    }

    fn next(&mut self, through: Height) -> Result<Option<Batch>, String> {
        if self.after >= through || self.next_height.is_some_and(|next| next > through) {
            return Ok(None);
        }
        let mut progress = Progress::Busy;
        while progress > Progress::Drained {
            progress = self.reader.advance().map_err(|error| error.to_string())?;
        }
        let batches = &mut self.reader.batches;
        if progress == Progress::Drained {
            batches.flush_through(through);
        }
        if let Some(damage) = batches.damage.take().filter(|damage| damage.through > self.after) {
            return Err(damage.cause.into());
        }
        let batch = batches.ready.pop_front();
        match &mut self.next_height {
            Some(next) if batch.as_ref().is_none_or(|batch| batch.stamp.height != *next) => {
                return Err(format!("the fills of block {next} are missing"));
            }
            Some(next) => *next += 1,
            None => {}
        }
        Ok(batch.filter(|batch| batch.stamp.height <= through))
    }
}
