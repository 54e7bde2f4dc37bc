//! What the node's files cannot give: the node's `/info`, and the API named by `--upstream`.

mod accounts;
mod actions;
mod api;
mod audience;
mod budget;
mod cache;
mod failure;
mod info;
mod listener;
mod node;
mod query;
mod relay;
mod url;

pub use accounts::{AccountLimits, AccountTopic, Accounts};
pub use actions::MAX_ACTION_BYTES;
pub use api::Api;
pub use failure::Failure;
pub use info::{Asker, Info};
pub use listener::{Listener, Membership, Rejection};
pub use node::NodeInfo;
pub use query::{MAX_QUERY_BYTES, Query};
pub use relay::{Relay, RelayLimits, RelayTopic, without_height};
pub use url::UpstreamUrl;
