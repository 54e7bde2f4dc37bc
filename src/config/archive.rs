//! The settings for the archive, and those of `hypergate record` and `hypergate replay`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, value_parser};
use hypergate_archive::{Speed, When};

use super::{LogFormat, NatsSettings, NodeSettings, ServeSettings, values};

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "The archive")]
pub struct ArchiveSettings {
    /// The archive: a folder, or s3://bucket/prefix with the usual AWS_* variables
    #[arg(long, value_name = "PLACE", value_parser = values::path)]
    pub archive: Option<PathBuf>,
}

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Recording")]
pub struct CadenceSettings {
    /// How much of the chain's time one stored segment of blocks holds
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..=3_600))]
    pub archive_segment_secs: u32,

    /// The time between two checkpoints. More of them take more room, and give a past book sooner
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..=86_400))]
    pub archive_checkpoint_secs: u32,
}

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Recording")]
pub struct RecordingSettings {
    /// Delete what is older than this [default: keep all]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub archive_max_days: Option<u32>,

    /// Delete the oldest while the archive is larger than this [default: keep all]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub archive_max_mb: Option<u32>,

    /// Delete each of the node's hourly files once all of it is stored and verified
    #[arg(long)]
    pub prune_node_files: bool,

    #[command(flatten)]
    pub cadence: CadenceSettings,
}

#[derive(Args, Clone, Debug)]
pub struct RecordSettings {
    /// A TOML file with any of these settings. Variables and flags win over it
    #[arg(long, value_name = "FILE", value_parser = values::path)]
    pub config: Option<PathBuf>,

    /// Where /metrics is served [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    pub admin_listen: Option<SocketAddr>,

    /// How logs are written, to stderr
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub log_format: LogFormat,

    #[command(flatten)]
    pub archive: ArchiveSettings,

    #[command(flatten)]
    pub recording: RecordingSettings,

    #[command(flatten)]
    pub node: NodeSettings,

    #[command(flatten)]
    pub nats: NatsSettings,
}

#[derive(Args, Clone, Debug)]
pub struct RangeSettings {
    /// Start with the state after this block: a height, an RFC 3339 time or a date [default: the archive's start]
    #[arg(long, value_name = "WHEN")]
    pub from: Option<When>,

    /// End with this block [default: the archive's end]
    #[arg(long, value_name = "WHEN")]
    pub to: Option<When>,
}

#[derive(Args, Clone, Debug)]
pub struct PlaybackSettings {
    #[command(flatten)]
    pub range: RangeSettings,

    /// So many times the blocks' own pace, or `max` for as fast as the slowest client reads
    #[arg(long, value_name = "N", default_value = "1")]
    pub speed: Speed,
}

#[derive(Args, Clone, Debug)]
pub struct ReplaySettings {
    #[command(flatten)]
    pub playback: PlaybackSettings,

    #[command(flatten)]
    pub serve: ServeSettings,
}

impl ReplaySettings {
    /// One file serves all commands, so it may name a node or an upstream. Those know only the present.
    pub fn into_serve(self) -> ServeSettings {
        let Self { playback, mut serve } = self;
        serve.playback = Some(playback);
        (serve.node.node_info, serve.upstream.upstream, serve.record) = (None, None, false);
        (serve.limits.max_silence_secs, serve.limits.max_lag_secs) = (u32::MAX, None);
        serve
    }
}
