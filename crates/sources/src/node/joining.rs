//! A snapshot on its way to the block that the live reader has reached.

use std::time::{Duration, Instant};

use hypergate_core::book::Books;
use hypergate_core::lines::{Layout, Paired};
use hypergate_core::{Height, Input, Stamp};

use super::blocks::BlockReader;
use super::folders::Folders;
use super::live::LiveReader;
use super::stream::Progress;
use crate::catch_up::CatchUp;
use crate::error::{Error, Result};

/// A `streaming` block ends only when the next begins. A snapshot that shows its end is used after this long.
const OPEN_BLOCK_PATIENCE: Duration = Duration::from_millis(250);
/// A snapshot that stays this far ahead of the files, for this long, has a wrong height or is of another chain.
const FAR_AHEAD: (Height, Duration) = (1_000, Duration::from_secs(10));

pub enum Joining {
    /// The files have not passed it. It has waited since this time.
    Ahead(Box<Books>, Instant),
    /// The blocks since it are read a second time.
    Behind(Box<CatchUp>, Box<BlockReader>),
}

pub enum Step {
    Joined(Box<Books>),
    /// It has more to do at once.
    Busy(Joining),
    Waiting(Joining),
}

impl Joining {
    /// Call it between two live blocks, when there are no more for now.
    pub fn step(self, live: &mut LiveReader, folders: &Folders, now: Instant) -> Result<Step> {
        let reached = live.stamp();
        match self {
            Self::Ahead(mut books, _) if books.stamp.height == reached.height && reached.time > 0 => {
                books.stamp = reached;
                Ok(Step::Joined(books))
            }
            // A publisher that takes over has read no block yet, and the log's snapshot has its own time.
            Self::Ahead(books, _) if books.stamp.height == reached.height && books.stamp.time > 0 => {
                Ok(Step::Joined(books))
            }
            Self::Ahead(books, _) if books.stamp.height < reached.height => {
                let reader = BlockReader::open(folders, books.stamp.height, Duration::ZERO)?;
                let mut catch_up = CatchUp::new(*books, now);
                catch_up.take(Input::Proven(folders.layout == Layout::ByBlock), now)?;
                Ok(Step::Busy(Self::Behind(catch_up.into(), reader.into())))
            }
            Self::Ahead(mut books, since) => {
                let (height, blocks) = (books.stamp.height, live.blocks());
                check_lead(height, blocks.highest_seen(), now - since)?;
                let open = blocks.next_stamp().filter(|_| folders.layout == Layout::Streaming);
                let is_begun = open.is_some() && blocks.highest_seen() >= height;
                if !is_begun || now - since < OPEN_BLOCK_PATIENCE {
                    return Ok(Step::Waiting(Self::Ahead(books, since)));
                }
                books.stamp = Stamp { height, ..open.filter(|open| open.height <= height).unwrap_or(reached) };
                Ok(Step::Joined(books))
            }
            Self::Behind(catch_up, _) if catch_up.height() >= reached.height => {
                catch_up.finish().map(Step::Joined).ok_or_else(|| Error::NoSnapshot("the snapshot was lost".into()))
            }
            Self::Behind(mut catch_up, mut reader) => {
                match reader.step(now)? {
                    Ok(Paired::Block(block)) => {
                        block
                            .into_batches()
                            .into_iter()
                            .try_for_each(|batch| catch_up.take(Input::Batch(batch), now))?;
                    }
                    Ok(Paired::Gap(gap)) => catch_up.take(Input::Gap(gap), now)?,
                    Ok(Paired::Statuses(_)) | Err(Progress::Busy | Progress::Lingering) => {}
                    // A publisher can start from a block that its own node has yet to reach.
                    Err(_) if live.blocks().highest_seen() < reached.height || reached.time == 0 => {
                        reader.folders_changed();
                        return Ok(Step::Waiting(Self::Behind(catch_up, reader)));
                    }
                    // The live reader's last block may have ended by its mark.
                    Err(_) if reader.end_like(live.blocks()) => {}
                    Err(_) => {
                        return Err(Error::NoSnapshot("the files no longer hold the blocks after the snapshot".into()));
                    }
                }
                Ok(Step::Busy(Self::Behind(catch_up, reader)))
            }
        }
    }

    /// The block that its books are at.
    pub fn height(&self) -> Height {
        match self {
            Self::Ahead(books, _) => books.stamp.height,
            Self::Behind(catch_up, _) => catch_up.height(),
        }
    }
}

pub fn check_lead(snapshot: Height, files: Height, waited: Duration) -> Result<()> {
    if snapshot.saturating_sub(files) > FAR_AHEAD.0 && waited > FAR_AHEAD.1 {
        return Err(Error::NoSnapshot(format!("the snapshot is of block {snapshot}, and the files end at {files}")));
    }
    Ok(())
}
