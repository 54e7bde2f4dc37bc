//! `hypergate simulate`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use clap::builder::RangedU64ValueParser;
use hypergate_simulator::{DEFAULT_INFO_ADDR, Fault, FaultPlan, Layout, MarketConfig, Options};
use tokio_util::sync::CancellationToken;

use super::process::listen;
use crate::config;

#[derive(Args)]
pub struct Settings {
    /// The hl/data folder to write. A real node's is refused
    #[arg(long, value_name = "DIR", value_parser = config::path)]
    node_dir: PathBuf,

    /// Where to answer the node's /info
    #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_INFO_ADDR, value_parser = config::listen_address)]
    info_listen: SocketAddr,

    /// Also stand in for Hyperliquid's API there, as an upstream that takes orders
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    api_listen: Option<SocketAddr>,

    /// Prune the files so that they stay under this size
    #[arg(long, value_name = "N", default_value_t = 2_048, value_parser = clap::value_parser!(u32).range(1..))]
    max_disk_mb: u32,

    #[command(flatten)]
    market: MarketSettings,
}

#[derive(Args)]
#[command(next_help_heading = "The simulated market")]
pub struct MarketSettings {
    /// The node's file layout
    #[arg(long, value_enum, default_value = "by_block")]
    layout: Layout,

    /// The same seed gives the same orders
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Mainnet's size: 530,000 orders in 1,200 books. The four flags below then default to its figures
    #[arg(long)]
    mainnet: bool,

    /// How many books [default: 17]
    #[arg(long, value_name = "N")]
    coins: Option<usize>,

    /// How many resting orders [default: 3000]
    #[arg(long, value_name = "N")]
    orders: Option<usize>,

    /// Book diffs in an average block [default: 40]
    #[arg(long, value_name = "N")]
    diffs_per_block: Option<usize>,

    /// Order statuses in an average block [default: 60]
    #[arg(long, value_name = "N")]
    statuses_per_block: Option<usize>,

    /// The time between blocks
    #[arg(long, value_name = "N", default_value_t = 80)]
    block_ms: u64,

    #[command(flatten)]
    faults: FaultSettings,
}

#[derive(Args)]
#[command(next_help_heading = "The simulated node's faults")]
struct FaultSettings {
    /// A fault to act out. Several, repeated or joined by commas, take turns
    #[arg(long, value_name = "KIND", value_enum, value_delimiter = ',')]
    fault: Vec<Fault>,

    /// The healthy time before each fault
    #[arg(long, value_name = "N", requires = "fault", value_parser = seconds(1))]
    #[arg(default_value_t = FaultPlan::default().interval.as_secs())]
    fault_every_secs: u64,

    /// How long a stall, a clock jump or a restart lasts
    #[arg(long, value_name = "N", requires = "fault", value_parser = seconds(1))]
    #[arg(default_value_t = FaultPlan::default().duration.as_secs())]
    fault_duration_secs: u64,

    /// How long the node takes over each snapshot but its first
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = seconds(0))]
    snapshot_delay_secs: u64,
}

fn seconds(least: u64) -> RangedU64ValueParser {
    clap::value_parser!(u64).range(least..=3_600)
}

impl FaultSettings {
    fn plan(&self) -> FaultPlan {
        FaultPlan {
            faults: self.fault.clone(),
            interval: Duration::from_secs(self.fault_every_secs),
            duration: Duration::from_secs(self.fault_duration_secs),
            snapshot_delay: Duration::from_secs(self.snapshot_delay_secs),
        }
    }
}

impl MarketSettings {
    pub fn options(&self, data_dir: PathBuf, max_disk_mb: u32) -> Result<Options> {
        let base = if self.mainnet { MarketConfig::mainnet() } else { MarketConfig::default() };
        let market = MarketConfig {
            seed: self.seed,
            coins: self.coins.unwrap_or(base.coins),
            orders: self.orders.unwrap_or(base.orders),
            diffs_per_block: self.diffs_per_block.unwrap_or(base.diffs_per_block),
            statuses_per_block: self.statuses_per_block.unwrap_or(base.statuses_per_block),
            ..base
        };
        market.validate()?;
        let (block_interval, max_disk_bytes) =
            (Duration::from_millis(self.block_ms), Some(u64::from(max_disk_mb) << 20));
        Ok(Options {
            market,
            layout: self.layout,
            data_dir,
            block_interval,
            max_disk_bytes,
            faults: self.faults.plan(),
        })
    }
}

pub async fn run(settings: Settings, shutdown: CancellationToken) -> Result<()> {
    let options = settings.market.options(settings.node_dir, settings.max_disk_mb)?;
    let info = listen(settings.info_listen, "--info-listen")?;
    let api = settings.api_listen.map(|address| listen(address, "--api-listen")).transpose()?;
    let upstream = api.as_ref().map(|api| api.local_addr()).transpose()?;
    let upstream = upstream.map(|address| format!(" --upstream http://{address}")).unwrap_or_default();
    println!("This market is simulated. To serve it:\n");
    let (dir, info_address) = (options.data_dir.display(), info.local_addr()?);
    println!("  hypergate serve --key demo --node-dir '{dir}' --node-info http://{info_address}/info{upstream}\n");
    hypergate_simulator::run(options, info, api, shutdown).await
}
