//! Segments and checkpoints: zstd frames that can be read alone, and then their index in a frame that zstd skips.

use std::ops::Range;

use bytes::Bytes;
use hypergate_core::{Height, Millis};
use serde::{Deserialize, Serialize};
use zstd::bulk::Compressor;
use zstd::zstd_safe::CParameter;

use crate::error::{Error, Result};

const LEVEL: i32 = 3;
const SKIPPABLE_MAGIC: u32 = 0x184D_2A50;
/// Twice the largest batch that a source gives.
const MAX_TEXT_BYTES: u64 = 1 << 29;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Frame {
    #[serde(flatten)]
    pub label: Label,
    pub start: u64,
    pub end: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Label {
    Blocks {
        first: Height,
        last: Height,
        from_time: Millis,
    },
    Coin(String),
    /// The answer to this `/info` request.
    Info(String),
}

impl Frame {
    pub fn range(&self) -> Range<u64> {
        self.start..self.end
    }
}

#[derive(Default)]
pub struct FrameWriter {
    bytes: Vec<u8>,
    frames: Vec<Frame>,
    compressor: Option<Compressor<'static>>,
}

/// A whole object.
#[derive(Clone)]
pub struct Framed {
    pub bytes: Bytes,
    pub frames: Vec<Frame>,
    /// Where the index begins.
    pub index: usize,
}

impl FrameWriter {
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn push(&mut self, label: Label, text: &[u8]) -> Result<()> {
        let compressor = match &mut self.compressor {
            Some(compressor) => compressor,
            none => none.insert(Compressor::new(LEVEL)?),
        };
        compressor.set_parameter(CParameter::ChecksumFlag(true))?;
        let start = self.bytes.len() as u64;
        self.bytes.extend(compressor.compress(text)?);
        self.frames.push(Frame { label, start, end: self.bytes.len() as u64 });
        Ok(())
    }

    pub fn finish(self) -> Result<Framed> {
        let Self { mut bytes, frames, .. } = self;
        let json = serde_json::to_vec(&frames)?;
        bytes.extend(SKIPPABLE_MAGIC.to_le_bytes());
        bytes.extend((json.len() as u32).to_le_bytes());
        let index = bytes.len();
        bytes.extend(json);
        Ok(Framed { bytes: bytes.into(), frames, index })
    }
}

/// The text of one frame of the object `name`. The frame's own checksum vouches for it.
pub fn decompress(name: &str, frame: &[u8]) -> Result<Bytes> {
    let size = zstd::zstd_safe::get_frame_content_size(frame).ok().flatten().filter(|&size| size <= MAX_TEXT_BYTES);
    let text = size.and_then(|size| zstd::bulk::decompress(frame, size as usize).ok());
    text.map(Bytes::from).ok_or_else(|| Error::Damaged(name.into()))
}
