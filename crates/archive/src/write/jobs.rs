//! Stores segments and checkpoints, leaving out what the archive has already.

use bytes::Bytes;
use hypergate_core::Stamp;
use hypergate_sources::nats::BooksCopy;

use crate::Archive;
use crate::archive::Change;
use crate::error::Result;
use crate::format::frames::{FrameWriter, Framed, Label};
use crate::format::segment::Segment;
use crate::format::{CHECKPOINTS, Catalog, Loss, Span, blocks_folder};

pub enum Job {
    /// With the losses that were noticed while it was read.
    Segment(Segment, Vec<Loss>),
    Checkpoint(Stamp, BooksCopy),
}

/// A job that needs only the store now.
pub enum Encoded {
    Segment(Segment, Vec<Loss>),
    Checkpoint(Stamp, Framed),
}

impl Job {
    /// `answers` gives `/info` requests, each with its answer.
    pub fn encode(self, answers: impl FnOnce() -> Vec<(String, Bytes)>) -> Result<Encoded> {
        let (stamp, books) = match self {
            Self::Segment(segment, losses) => return Ok(Encoded::Segment(segment, losses)),
            Self::Checkpoint(stamp, books) => (stamp, books),
        };
        let mut frames = FrameWriter::default();
        books.into_markets().try_for_each(|(coin, json)| frames.push(Label::Coin(coin.name()), &json))?;
        answers().into_iter().try_for_each(|(request, answer)| frames.push(Label::Info(request), &answer))?;
        Ok(Encoded::Checkpoint(stamp, frames.finish()?))
    }
}

impl Archive {
    /// It may be called again after a failure.
    pub(super) fn put(&self, job: &Encoded) -> Result<()> {
        match job {
            Encoded::Segment(segment, losses) => self.put_segment(segment, losses),
            Encoded::Checkpoint(stamp, object) => {
                let add = vec![self.draft(CHECKPOINTS.into(), Span::at(*stamp), object)?];
                let is_new =
                    |all: &Catalog| all.checkpoint(stamp.height).is_none_or(|it| it.span.through < stamp.height);
                self.commit(&Change { add, ..Change::default() }, is_new).map(drop)
            }
        }
    }

    fn put_segment(&self, segment: &Segment, losses: &[Loss]) -> Result<()> {
        let (stream, span) = (segment.stream, segment.span);
        self.refresh()?;
        loop {
            let next = self.catalog().uncovered(stream, span.after, span.through).first().copied();
            let Some((after, through)) = next else { return Ok(()) };
            let part = segment.slice(after, through)?;
            let mut add = self.derive_tables(&part)?;
            add.push(self.draft(blocks_folder(stream), part.span, &part.object)?);
            // A loss may have shown only after its blocks were stored. Those in another recorder's blocks are not ours.
            let is_ours = |loss: &&Loss| after == span.after || loss.before > after + 1;
            let losses = losses.iter().filter(|loss| loss.after < through).filter(is_ours).cloned().collect();
            let is_new = |catalog: &Catalog| catalog.uncovered(stream, after, through) == [(after, through)];
            self.commit(&Change { add, remove: Vec::new(), losses }, is_new)?;
        }
    }
}
