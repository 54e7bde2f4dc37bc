//! In `streaming`, a few lost blocks look like empty ones, until a diff does not fit. Then their events are owed a gap.

use crate::values::{Cause, Gap, Height, Stream};

/// A loss nearly always shows within this many blocks.
const MEMORY: Height = 100;

/// The longest recent run of heights that had no block: the heights on either side of it.
#[derive(Default)]
pub struct Skips(Option<(Height, Height)>);

impl Skips {
    /// For two blocks that came one after the other.
    pub fn note(&mut self, after: Height, before: Height) {
        let length = |(after, before): (Height, Height)| before - after;
        self.0.take_if(|&mut longest| before.saturating_sub(longest.1) > MEMORY || length(longest) <= before - after);
        self.0 = self.0.or((before - after > 1).then_some((after, before)));
    }

    pub fn take_gaps(&mut self) -> impl Iterator<Item = Gap> + use<> {
        let cause = Cause::Other("there are no lines, and a later diff does not fit");
        let gaps = move |(after, before)| Stream::EVENTS.map(|stream| Gap { stream, after, before, cause });
        self.0.take().into_iter().flat_map(gaps)
    }
}
