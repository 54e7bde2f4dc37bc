//! Settings. Each is a flag, a `HYPERGATE_*` variable and a key of the TOML file, and they win in that order.
//!
//! This is data only. `wiring` starts things from it.

mod archive;
mod file;
mod layers;
mod nats;
mod node;
mod operations;
mod private;
mod serve;
mod upstream;
mod values;

pub use archive::{
    ArchiveSettings, CadenceSettings, PlaybackSettings, RangeSettings, RecordSettings, RecordingSettings,
    ReplaySettings,
};
pub use layers::{ConfigError, parse};
pub use nats::{NatsSettings, PublishSettings};
pub use node::NodeSettings;
pub use operations::{DEFAULT_ADMIN_ADDRESS, LogFormat};
pub use private::PrivateSettings;
pub use serve::{LimitSettings, ServeSettings};
pub use upstream::UpstreamSettings;
pub use values::{listen_address, path};
