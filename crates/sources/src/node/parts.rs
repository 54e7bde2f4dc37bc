//! Cuts the block that a `streaming` node is writing into parts.

use bytes::Bytes;
use hypergate_core::{ByStream, Height, Part, Stamp, Stream};

#[derive(Default)]
pub struct Parts {
    height: Height,
    /// How much of each stream's text has been given.
    given: ByStream<usize>,
}

impl Parts {
    /// `texts` are all that there is so far of [`Stream::EARLY`]. `None` if that is nothing new.
    pub fn next(&mut self, stamp: Stamp, after: Height, texts: [&[u8]; 3]) -> Option<Box<Part>> {
        if self.height != stamp.height {
            *self = Self { height: stamp.height, given: ByStream::default() };
        }
        let mut part = Part { stamp, after, texts: ByStream::default() };
        for (stream, text) in Stream::EARLY.into_iter().zip(texts) {
            let new = text.get(self.given[stream]..).unwrap_or_default();
            part.texts[stream] = (self.given[stream], Bytes::copy_from_slice(new));
            self.given[stream] += new.len();
        }
        Stream::EARLY.iter().any(|&stream| !part.texts[stream].1.is_empty()).then(|| part.into())
    }
}
