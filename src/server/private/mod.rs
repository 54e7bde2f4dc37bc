//! `/private/ws`: HyperLink's protocol, in which an account's streams open only to its owner's signature.

mod access;
mod error;
mod guard;
mod intake;
mod nonces;
mod proxies;
mod quotas;
mod session;
mod signature;
mod state;
mod stream;

pub(super) use guard::guard;
pub use proxies::IpRange;
pub use quotas::IpLimits;
pub use signature::Network;
pub(super) use state::Visitor;
pub use state::{Private, PrivateOptions};
