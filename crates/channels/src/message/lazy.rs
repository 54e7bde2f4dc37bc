//! A large frame, such as a snapshot, that is encoded on first need and shared by all who join at the same block.

use std::sync::{Arc, LazyLock, Weak};

use hypergate_core::Stamp;

use super::frame::Frame;
use crate::memory::{Counted, Hold, Holders, Owner};

pub struct LazyFrame {
    frame: LazyLock<Frame, Box<dyn FnOnce() -> Frame + Send>>,
    /// The size of what it is made from.
    source_bytes: usize,
    frame_bytes: usize,
    holders: Holders,
}

impl LazyFrame {
    /// `prepare` takes a copy, of `source_bytes`, of what the frame shows. It returns the work of encoding that into
    /// about `frame_bytes`.
    pub fn new<F>(source_bytes: usize, frame_bytes: usize, prepare: impl FnOnce() -> F) -> Arc<Self>
    where
        F: FnOnce() -> Frame + Send + 'static,
    {
        let counted = Counted::new(source_bytes);
        let encode = prepare();
        let frame = LazyLock::new(Box::new(move || {
            let _counted = counted;
            encode()
        }) as _);
        Arc::new(Self { frame, source_bytes, frame_bytes, holders: Holders::default() })
    }

    /// Encodes it, unless that has been done.
    pub fn get(&self) -> &Frame {
        &self.frame
    }

    /// How much [`get`](Self::get) would allocate.
    pub fn needs(&self) -> usize {
        if LazyLock::get(&self.frame).is_some() { 0 } else { self.frame_bytes }
    }

    pub fn weight(&self) -> usize {
        self.source_bytes
    }

    pub fn hold(&self, owner: &Owner) -> Hold {
        self.holders.hold(owner, self.source_bytes)
    }
}

/// Remembers the last [`LazyFrame`] of one thing, for as long as some client still waits for it.
#[derive(Default)]
pub struct SharedFrame {
    frame: Weak<LazyFrame>,
    /// The block that it shows.
    stamp: Stamp,
}

impl SharedFrame {
    pub fn get_or_make(&mut self, stamp: Stamp, make: impl FnOnce() -> Arc<LazyFrame>) -> Arc<LazyFrame> {
        self.frame.upgrade().filter(|_| self.stamp == stamp).unwrap_or_else(|| {
            let frame = make();
            *self = Self { frame: Arc::downgrade(&frame), stamp };
            frame
        })
    }
}
