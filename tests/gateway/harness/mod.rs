//! A simulated node that a test steps by hand, a gateway on port 0, and clients.

mod client;
mod gateway;
mod keys_file;
mod mirror;
mod node;
mod places;
mod process;
mod raw;
pub mod script;
mod service;

use std::time::Duration;

pub use client::Client;
pub use gateway::{Gateway, KEY};
pub use keys_file::KeysFile;
pub use mirror::{Mirror, Queue, Resting};
pub use node::Node;
pub use places::{Places, spell};
pub use process::{Process, hypergate, run};
pub use raw::{RawClient, request};
pub use service::Service;

/// How long anything that must happen may take. Nothing waits this long in a passing test.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until `check` gives something.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = tokio::time::Instant::now() + PATIENCE;
    loop {
        if let Some(found) = check().await {
            return found;
        }
        assert!(tokio::time::Instant::now() < deadline, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
