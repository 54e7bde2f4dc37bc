//! The server's side of WebSocket framing, with `permessage-deflate`. It does no I/O.
//!
//! The usual crates can neither compress nor send one prepared frame to many clients.
//!
//! This crate is a part of hypergate, and its items change with any release.

mod close;
mod deflate;
mod frame;
mod reader;

pub use close::Close;
pub use deflate::{deflate_piece, seal_deflated};
pub use frame::{Encoding, Opcode, seal, unsealed};
pub use reader::{Message, Reader};
