//! The writing half of a socket, and the frames that are committed to it.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;

use super::frame::Frame;
use crate::ws::Encoding;

/// The most that one vectored write takes on Linux.
const MAX_SLICES: usize = 1_024;
/// Committed frames can no longer be replaced or overtaken, so few are committed at a time.
const MAX_COMMITTED_BYTES: usize = 256 << 10;
/// A frame this large is a snapshot. Copying it would keep a core for milliseconds on end, with a block waiting for
/// that core, so it goes in pieces and gives way after each.
const BULK_FRAME_BYTES: usize = 4 << 20;
const BULK_PIECE_BYTES: usize = 128 << 10;

pub struct Wire {
    socket: Pin<Box<dyn AsyncWrite + Send>>,
    encoding: Encoding,
    committed: VecDeque<Frame>,
    committed_bytes: usize,
    /// How much of the first committed frame is written.
    offset: usize,
    /// A TLS stream keeps bytes of its own.
    unflushed: bool,
    was_full: bool,
    /// The close frame is committed.
    pub is_ending: bool,
    /// How often the socket was full and then took more, which only a live peer can bring about.
    pub recoveries: u64,
    pub bytes_written: u64,
}

impl Wire {
    pub fn new(socket: impl AsyncWrite + Send + 'static, encoding: Encoding) -> Self {
        Self {
            socket: Box::pin(socket),
            encoding,
            committed: VecDeque::new(),
            committed_bytes: 0,
            offset: 0,
            unflushed: false,
            was_full: false,
            is_ending: false,
            recoveries: 0,
            bytes_written: 0,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.committed.is_empty() && !self.unflushed
    }

    pub fn has_room(&self) -> bool {
        self.committed.len() < MAX_SLICES && self.committed_bytes < MAX_COMMITTED_BYTES
    }

    pub fn committed_bytes(&self) -> usize {
        self.committed_bytes
    }

    pub fn commit(&mut self, frame: Frame) {
        self.committed_bytes += frame.weight();
        self.committed.push_back(frame);
    }

    /// Keeps only a frame that is half written.
    pub fn abandon(&mut self) {
        self.committed.truncate(usize::from(self.offset > 0));
        self.committed_bytes = self.committed.iter().map(Frame::weight).sum();
    }

    /// Writes all that is committed.
    pub fn poll_write(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.committed.is_empty() {
            let frames = self.committed.iter().take(MAX_SLICES);
            let mut slices: Vec<_> = frames.map(|frame| IoSlice::new(frame.wire(self.encoding))).collect();
            slices[0].advance(self.offset);
            let first = self.committed[0].wire(self.encoding);
            if first.len() > BULK_FRAME_BYTES {
                slices = vec![IoSlice::new(&first[self.offset..first.len().min(self.offset + BULK_PIECE_BYTES)])];
                std::thread::yield_now();
            }
            let Poll::Ready(written) = self.socket.as_mut().poll_write_vectored(cx, &slices)? else {
                self.was_full = true;
                return Poll::Pending;
            };
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.advance(written);
        }
        if self.unflushed {
            ready!(self.socket.as_mut().poll_flush(cx))?;
            self.unflushed = false;
            self.committed.shrink_to(64);
        }
        Poll::Ready(Ok(()))
    }

    pub fn poll_shutdown(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.poll_write(cx))?;
        self.socket.as_mut().poll_shutdown(cx)
    }

    fn advance(&mut self, written: usize) {
        self.unflushed = true;
        self.recoveries += u64::from(std::mem::take(&mut self.was_full));
        self.bytes_written += written as u64;
        self.offset += written;
        while let Some(frame) = self.committed.pop_front_if(|frame| frame.wire(self.encoding).len() <= self.offset) {
            self.offset -= frame.wire(self.encoding).len();
            self.committed_bytes -= frame.weight();
        }
    }
}
