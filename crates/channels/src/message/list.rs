use std::sync::Arc;

use hypergate_core::Height;
use hypergate_core::json::put;

use super::frame::Frame;
use super::lazy::LazyFrame;

/// A frame, and what may become of it while it waits for a slow reader.
#[derive(Clone)]
pub enum Message {
    /// It must arrive.
    Stream(Frame),
    /// A whole state of the thing with this number. A newer one of the same subscription replaces it.
    Latest(u64, Frame),
    /// It must arrive, and is too large to encode before the socket is ready for it.
    Lazy(Arc<LazyFrame>),
}

impl Message {
    /// See [`Frame::local`].
    pub(crate) fn local(&self) -> Self {
        match self {
            Self::Stream(frame) => Self::Stream(frame.local()),
            Self::Latest(subject, frame) => Self::Latest(*subject, frame.local()),
            Self::Lazy(_) => self.clone(),
        }
    }
    /// The bytes that have been encoded for it so far.
    pub fn weight(&self) -> usize {
        match self {
            Self::Stream(frame) | Self::Latest(_, frame) => frame.weight(),
            Self::Lazy(_) => 0,
        }
    }
}

/// Where a channel puts its messages.
#[derive(Default)]
pub struct Messages {
    list: Vec<Message>,
    /// Set if the subscribers asked for heights.
    shown_height: Option<Height>,
}

impl Messages {
    pub fn new(shown_height: Option<Height>) -> Self {
        Self { list: Vec::new(), shown_height }
    }

    pub fn push(&mut self, message: Message) {
        self.list.push(message);
    }

    pub fn stream(&mut self, frame: Frame) {
        self.push(Message::Stream(frame));
    }

    pub fn latest(&mut self, subject: u64, frame: Frame) {
        self.push(Message::Latest(subject, frame));
    }

    /// A message that has no height of its own. `write` leaves out the last brace, so that one can be added.
    pub fn event(&mut self, capacity: usize, write: impl FnOnce(&mut Vec<u8>)) {
        let shown_height = self.shown_height;
        self.stream(Frame::build(capacity + 40, |out| {
            write(out);
            if let Some(height) = shown_height {
                put!(out, r#","block_height":"#, height);
            }
            out.push(b'}');
        }));
    }

    pub fn into_vec(self) -> Vec<Message> {
        self.list
    }
}
