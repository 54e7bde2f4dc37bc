use std::iter;
use std::sync::Arc;

use super::frame::Frame;
use super::lazy::LazyFrame;
use crate::memory::{Counted, Hold, Owner};

/// Frames that are yet to be made, such as a snapshot.
///
/// It holds their place in a connection's queue. The work is done on a worker thread, when the socket is ready for it.
pub struct Deferred {
    steps: Box<dyn Iterator<Item = Frame> + Send>,
    memory: Memory,
}

enum Memory {
    Own { bytes: usize, _counted: Counted },
    Shared(Arc<LazyFrame>),
}

impl Deferred {
    /// `bytes` is about how much memory the steps keep alive. Each step should be short.
    pub fn new(bytes: usize, steps: impl Iterator<Item = Frame> + Send + 'static) -> Self {
        Self { steps: Box::new(steps.fuse()), memory: Memory::Own { bytes, _counted: Counted::new(bytes) } }
    }

    pub fn weight(&self) -> usize {
        match &self.memory {
            Memory::Own { bytes, .. } => *bytes,
            Memory::Shared(frame) => frame.weight(),
        }
    }

    /// How much its next step will allocate, if that is known to be much.
    pub fn needs(&self) -> usize {
        match &self.memory {
            Memory::Own { .. } => 0,
            Memory::Shared(frame) => frame.needs(),
        }
    }

    pub fn hold(&self, owner: &Owner) -> Hold {
        match &self.memory {
            Memory::Own { bytes, .. } => Arc::new(owner.charge(*bytes)),
            Memory::Shared(frame) => frame.hold(owner),
        }
    }
}

impl From<Arc<LazyFrame>> for Deferred {
    fn from(frame: Arc<LazyFrame>) -> Self {
        let memory = Memory::Shared(frame.clone());
        Self { steps: Box::new(iter::once_with(move || frame.get().clone())), memory }
    }
}

impl Iterator for Deferred {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        self.steps.next()
    }
}
