//! The state machine that keeps the books right, or knows that they are not.

mod health;
mod machine;
mod steps;
#[cfg(test)]
mod tests;

pub use health::{Health, Phase};
pub use machine::Follower;
pub use steps::{Input, Output};
