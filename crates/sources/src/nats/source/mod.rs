//! NATS as a source. A thread of its own reads and decompresses, and hands the results to the book thread.

mod bridge;
mod consumer;
mod history;
mod shared;
mod tail;

pub use bridge::NatsSource;
