//! HTTP and WebSocket. HTTP runs on the main runtime, and a socket moves to a shard when it upgrades.

mod admin;
mod connection;
mod connections;
mod error;
mod gateway;
mod handshake;
mod head_timer;
mod http_sockets;
mod joining;
mod limits;
mod listener;
mod liveness;
mod page;
mod posts;
pub mod private;
mod queries;
mod readiness;
mod reading;
mod responses;
mod rest;
mod resume;
mod routes;
mod run;
mod session;
mod socket;
mod target;
mod tls;
mod usage;

pub use admin::metrics_route;
pub use gateway::{Backends, Gateway};
pub use handshake::accept_upgrade;
pub use limits::Limits;
pub use listener::{MAX_ADMIN_SOCKETS, Site};
pub use readiness::{Readiness, lag};
pub use run::{Listeners, run};
pub use tls::Tls;
