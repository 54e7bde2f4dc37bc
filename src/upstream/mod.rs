//! What the node's files cannot give: the node's `/info`, and the API named by `--upstream`.

mod accounts;
mod actions;
mod api;
mod asker;
mod audience;
mod backoff;
mod batch;
mod cache;
mod directory;
mod error;
mod info;
mod kind;
mod mids;
mod node;
mod node_lag;
mod query;
mod recipient;
mod relay;
mod snapshots;
mod url;
mod weight;

pub use accounts::{AccountLimits, AccountTopic, Accounts};
pub use actions::MAX_ACTION_BYTES;
pub use api::Api;
pub use asker::{Asker, Purpose};
pub use directory::{Directory, Listing};
pub use error::Error;
pub use info::Info;
pub use kind::UpstreamKind;
pub use mids::UpstreamMids;
pub use node::NodeInfo;
pub use query::{MAX_QUERY_BYTES, Query};
pub use recipient::{Membership, Recipient};
pub use relay::{Relay, RelayLimits, RelayTopic, without_height};
pub use snapshots::{NodeSnapshots, SnapshotThread};
pub use url::UpstreamUrl;
