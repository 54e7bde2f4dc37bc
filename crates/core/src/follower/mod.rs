//! The state machine that keeps the books right, or knows that they are not.

mod cut;
mod early;
mod early_books;
mod health;
mod machine;
mod skips;
mod steps;
#[cfg(test)]
mod tests;

pub use health::{Health, Phase};
pub use machine::Follower;
pub use steps::{Input, Output, Timing};
