//! What clients ask, and the answers that are not data.

mod dialect;
mod filters;
mod message_type;
mod nesting;
pub mod reply;
mod request;
mod subscription;

pub use dialect::Dialect;
pub use filters::refuse_mistyped_resume;
pub(crate) use filters::refuse_stray_filters;
pub use message_type::message_type;
pub use nesting::is_shallow;
pub use request::{MAX_REQUEST_BYTES, Post, Request};
pub use subscription::{Since, Subscription};
