//! The server's side of WebSocket, with `permessage-deflate`.
//!
//! The usual crates can neither compress nor send one prepared frame to many clients.

mod close;
mod deflate;
mod frame;
mod handshake;
mod reader;

pub use close::Close;
pub use deflate::deflate;
pub use frame::{Encoding, Opcode, seal, unsealed};
pub use handshake::accept;
pub use reader::{Message, Reader};
