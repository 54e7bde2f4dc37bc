//! Some subscribers, and the work of turning publications into their messages.

mod index;
mod jobs;
mod steps;
mod subscribers;
#[cfg(test)]
mod tests;

pub use index::FeedId;
pub use jobs::{Join, Member};
pub use steps::{Hub, Step};
pub use subscribers::{Sink, Subscriber};
