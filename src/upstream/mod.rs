//! What the node's files cannot give: the node's `/info`, and the API named by `--upstream`.

mod actions;
mod api;
mod budget;
mod cache;
mod failure;
mod info;
mod node;
mod query;
mod url;

pub use actions::MAX_ACTION_BYTES;
pub use api::Api;
pub use failure::Failure;
pub use info::{Asker, Info};
pub use node::NodeInfo;
pub use query::{MAX_QUERY_BYTES, Query};
pub use url::UpstreamUrl;
