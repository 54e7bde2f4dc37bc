//! The lines of one stream's old hourly files, plain or compressed.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use hypergate_core::events::Line;
use hypergate_core::lines::Layout;
use hypergate_core::{Height, Stream};
use hypergate_sources::node::Folders;

use crate::error::{Error, Result};

/// The largest batch that a source gives.
const MAX_LINE_BYTES: u64 = 256 << 20;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub struct HourFiles {
    /// Oldest first, each with its size.
    files: VecDeque<(PathBuf, u64)>,
    open: Option<OpenFile>,
}

struct OpenFile {
    path: PathBuf,
    bytes: u64,
    /// It shares its position with the file under `lines`.
    file: File,
    lines: Box<dyn BufRead>,
}

/// The entries whose names are a number, with any extension.
fn numbered(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|entry| {
        let name = entry.file_name().into_string().ok()?;
        let (number, extension) = name.split_once('.').unwrap_or((&name, ""));
        let number: u32 = number.parse().ok().filter(|_| ["", "gz", "lz4", "zst"].contains(&extension))?;
        Some((number, entry.path()))
    });
    let mut entries = Vec::from_iter(entries);
    entries.sort();
    entries.into_iter().map(|(_, path)| path).collect()
}

/// lz4_flex ends at the end of each frame, and a file may have several.
struct Lz4Frames(lz4_flex::frame::FrameDecoder<BufReader<File>>);

impl Read for Lz4Frames {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.0.read(buffer)?;
            if length > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(length);
            }
        }
    }
}

/// The content tells the compression, since a download may have undone what the name says.
fn decompressed(file: File) -> io::Result<Box<dyn BufRead>> {
    let mut file = BufReader::with_capacity(1 << 16, file);
    let mut lines: Box<dyn BufRead> = match file.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(file))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(BufReader::new(zstd::Decoder::with_buffer(file)?)),
        [0x04, 0x22, 0x4d, 0x18, ..] => Box::new(BufReader::new(Lz4Frames(lz4_flex::frame::FrameDecoder::new(file)))),
        _ => Box::new(file),
    };
    if lines.fill_buf()?.starts_with(BYTE_ORDER_MARK) {
        lines.consume(BYTE_ORDER_MARK.len());
    }
    Ok(lines)
}

impl HourFiles {
    pub fn find(data_dir: &Path, layout: Layout, stream: Stream) -> Self {
        let days = numbered(&Folders { data_dir: data_dir.into(), layout }.hourly(stream));
        let sized = |path: PathBuf| (path.clone(), fs::metadata(path).map_or(0, |about| about.len()));
        Self { files: days.iter().flat_map(|day| numbered(day)).map(sized).collect(), open: None }
    }

    /// How much of the files has not been read.
    pub fn bytes_left(&self) -> u64 {
        let rest = |open: &OpenFile| open.bytes.saturating_sub((&open.file).stream_position().unwrap_or(0));
        self.open.iter().map(rest).chain(self.files.iter().map(|&(_, bytes)| bytes)).sum()
    }

    /// Of the first line that can be read.
    pub fn first_height(&self) -> Result<Option<Height>> {
        let mut lines = Self { files: self.files.clone(), open: None };
        while let Some(line) = lines.next_line()? {
            if let Some(line) = Line::parse(&line) {
                return Ok(Some(line.height));
            }
        }
        match self.files.iter().find(|(_, bytes)| *bytes > 100) {
            Some((path, _)) => Err(Error::Refused(format!("{} has no line with a block_number", path.display()))),
            None => Ok(None),
        }
    }

    /// With its newline.
    pub fn next_line(&mut self) -> Result<Option<Bytes>> {
        let failed = |path: &Path, error| Error::Refused(format!("cannot read {}: {error}", path.display()));
        loop {
            if let Some(OpenFile { path, lines, .. }) = &mut self.open {
                let mut line = Vec::new();
                if lines.take(MAX_LINE_BYTES).read_until(b'\n', &mut line).map_err(|error| failed(path, error))? > 0 {
                    line.extend((!line.ends_with(b"\n")).then_some(b'\n'));
                    return Ok(Some(line.into()));
                }
            }
            let Some((path, bytes)) = self.files.pop_front() else { return Ok(None) };
            let file = File::open(&path).map_err(|error| failed(&path, error))?;
            let lines = file.try_clone().and_then(decompressed).map_err(|error| failed(&path, error))?;
            self.open = Some(OpenFile { path, bytes, file, lines });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn hours_come_in_order_whatever_their_compression() {
        let lz4 = |text: &str| {
            let mut frame = lz4_flex::frame::FrameEncoder::new(Vec::new());
            frame.write_all(text.as_bytes()).unwrap();
            frame.finish().unwrap()
        };
        let folder = tempfile::tempdir().unwrap();
        let day = folder.path().join("node_fills_by_block/hourly/20260101");
        fs::create_dir_all(&day).unwrap();
        fs::write(day.join("8"), "\u{feff}a").unwrap();
        fs::write(day.join("9.lz4"), [lz4("b\n"), lz4("c\n")].concat()).unwrap();
        fs::write(day.join("10.zst"), zstd::encode_all(&b"d\n"[..], 0).unwrap()).unwrap();
        fs::write(day.join("11.part"), "e\n").unwrap();

        let mut files = HourFiles::find(folder.path(), Layout::ByBlock, Stream::Fills);
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| files.next_line().unwrap())).concat(), b"a\nb\nc\nd\n");
    }
}
