//! Whatever the node does, a client has the right book or has been told that it has not.

mod containment;
mod doctor;
mod events;
mod files;
mod readiness;
#[cfg(target_os = "linux")]
mod resources;
mod simulation;
mod snapshots;
pub mod stage;
