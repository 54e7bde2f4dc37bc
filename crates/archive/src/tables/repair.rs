//! Derives a lost file of a table again from the blocks.

use hypergate_core::Item;

use super::Table;
use crate::Archive;
use crate::archive::Change;
use crate::error::{Error, Result};
use crate::format::segment::SegmentWriter;
use crate::format::{Entry, blocks_folder};

impl Archive {
    /// Returns the names of the files that it replaced. One whose blocks are not all there stays as it is.
    pub fn repair_tables(&self) -> Result<Vec<String>> {
        let mut repaired = Vec::new();
        for table in Table::ALL {
            let files = self.catalog().entries(&table.folder()).to_vec();
            for file in files {
                let outcome = match self.check_object(&file) {
                    Err(error) if error.is_loss() => self.replace(table, &file),
                    outcome => outcome.map(|()| false),
                };
                match outcome {
                    Err(error) if error.is_loss() => tracing::warn!("cannot repair {}: {error}", file.name),
                    outcome => repaired.extend(outcome?.then(|| file.name.clone())),
                }
            }
        }
        Ok(repaired)
    }

    fn replace(&self, table: Table, file: &Entry) -> Result<bool> {
        let (stream, span, mut add) = (table.stream(), file.span, Vec::new());
        if !self.catalog().uncovered(stream, span.after, span.through).is_empty() {
            return Err(Error::Missing(format!("a segment of {}", stream.name())));
        }
        let segments = self.catalog().overlapping(&blocks_folder(stream), span.after, span.through).to_vec();
        for segment in segments {
            self.check_object(&segment)?;
            let (after, through) = (segment.span.after.max(span.after), segment.span.through.min(span.through));
            let mut part = SegmentWriter::new(stream, after, segment.span.from_time);
            for item in self.stream(stream, after, through) {
                if let Item::Batch(batch) = item? {
                    part.push(&batch)?;
                }
            }
            (part.span.through, part.span.to_time) = (through, segment.span.to_time);
            let mut drafts = self.derive_tables(&part.finish()?)?;
            drafts.retain(|draft| draft.entry.name == table.folder());
            add.extend(drafts);
        }
        let change = Change { add, remove: vec![file.name.clone()], losses: Vec::new() };
        self.commit(&change, |catalog| catalog.entries(file.folder()).iter().any(|kept| kept.name == file.name))
    }
}
