//! What clients ask, and the answers that are not data.

mod dialect;
mod filters;
mod message_type;
mod nesting;
pub mod reply;
mod request;
mod subscription;

pub use dialect::Dialect;
pub(crate) use filters::refuse_stray_filters;
pub use filters::{looks_like_a_moment, refuse_mistyped_resume, refuse_moment};
pub use message_type::message_type;
pub use nesting::is_shallow;
pub use request::{MAX_REQUEST_BYTES, Post, Request};
pub use subscription::{Since, Subscription};
