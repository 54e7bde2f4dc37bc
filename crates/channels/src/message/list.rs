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

/// How much of a block its messages cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extent {
    Whole,
    /// A stalled stream has yet to give its events, so a client must not resume from this height.
    Partial,
}

impl Extent {
    /// Of the block at `height`, when the slowest stream has come to `lowest`.
    pub fn of(height: Height, lowest: Height) -> Self {
        if height <= lowest { Self::Whole } else { Self::Partial }
    }
}

/// Where a channel puts its messages.
#[derive(Default)]
pub struct Messages {
    list: Vec<Message>,
    /// Set if the subscribers asked for heights.
    shown_height: Option<(Height, Extent)>,
    /// The last [`event`](Self::event), which cannot be closed before it is known whether another follows.
    unclosed: Option<Vec<u8>>,
}

impl Messages {
    pub fn new(shown_height: Option<(Height, Extent)>) -> Self {
        Self { list: Vec::new(), shown_height, unclosed: None }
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
        if self.shown_height.is_none() {
            return self.stream(Frame::build(capacity + 1, |out| {
                write(out);
                out.push(b'}');
            }));
        }
        self.close_event(true);
        write(self.unclosed.insert(Vec::with_capacity(capacity)));
    }

    fn close_event(&mut self, is_followed: bool) {
        if let Some((text, (height, extent))) = self.unclosed.take().zip(self.shown_height) {
            let mark = if is_followed || extent == Extent::Partial { r#","more":true"# } else { "" };
            self.stream(Frame::build(text.len() + 64, |out| {
                put!(out, text[..], mark, r#","block_height":"#, height, "}")
            }));
        }
    }

    pub fn into_vec(mut self) -> Vec<Message> {
        self.close_event(false);
        self.list
    }
}
