//! `hypergate demo`: a simulated node and a gateway in one process, joined by real files.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use clap::Args;
use hypergate_archive::{Archive, Cadence, Place};
use hypergate_simulator::{Layout, MarketConfig, NodeFiles, SimulatedNode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio_util::sync::CancellationToken;

use super::process::listen;
use super::serve::serve_on;
use super::simulate::MarketSettings;
use crate::auth::Secret;
use crate::config::{self, ServeSettings};
use crate::wiring;

const MAX_DISK_MB: u32 = 64;
const MAX_ARCHIVE_MB: &str = "256";
/// The past that it starts with: so many book events, spread over so long.
const PAST_EVENTS: usize = 15_000;
const PAST_MILLIS: u64 = 300_000;
/// The simulated API does not need Hyperliquid's limits kept.
const UNLIMITED: &str = "1000000";
const ESCAPED_IN_URL: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

#[derive(Args)]
pub struct Settings {
    /// Where clients connect
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8000", value_parser = config::listen_address)]
    listen: SocketAddr,

    /// The key that clients need
    #[arg(long, value_name = "KEY", default_value = "demo")]
    key: Secret,

    #[command(flatten)]
    market: MarketSettings,

    /// More flags of `serve`, after `--`
    #[arg(last = true, value_name = "SERVE FLAGS")]
    serve_flags: Vec<OsString>,
}

/// `serve_settings` reads the flags of `serve`.
pub async fn run(
    settings: Settings,
    serve_settings: fn(Vec<OsString>) -> Result<ServeSettings>,
    shutdown: CancellationToken,
) -> Result<()> {
    let folder =
        tempfile::Builder::new().prefix("hypergate-demo-").tempdir().context("cannot make a temporary folder")?;
    let options = settings.market.options(folder.path().join("data"), MAX_DISK_MB)?;
    let listener = listen(settings.listen, "--listen")?;
    let info = listen((Ipv4Addr::LOCALHOST, 0).into(), "the simulated node")?;
    let api = listen((Ipv4Addr::LOCALHOST, 0).into(), "the simulated API")?;

    let archive = folder.path().join("archive");
    let flags: [(&str, OsString); 11] = [
        ("--archive", archive.clone().into()),
        ("--archive-segment-secs", "5".into()),
        ("--archive-max-mb", MAX_ARCHIVE_MB.into()),
        ("--key", settings.key.expose().into()),
        ("--node-dir", options.data_dir.clone().into()),
        ("--node-info", format!("http://{}/info", info.local_addr()?).into()),
        ("--upstream", format!("http://{}", api.local_addr()?).into()),
        ("--upstream-weight-per-minute", UNLIMITED.into()),
        ("--upstream-messages-per-minute", UNLIMITED.into()),
        ("--upstream-max-users", "100".into()),
        ("--snapshot-path", folder.path().join("snapshot.json").into()),
    ];
    let flags = flags.into_iter().flat_map(|(flag, value)| [flag.into(), value]);
    let gateway = serve_settings(flags.chain(["--record".into()]).chain(settings.serve_flags).collect())?;
    wiring::keys(&gateway)?;
    let (market, past, place) = (options.market.clone(), folder.path().join("past"), Place::Folder(archive.clone()));
    let cadence = wiring::cadence(&gateway.recording.cadence);
    let node = tokio::task::spawn_blocking(move || with_past(&market, &past, &place, cadence)).await??;
    greet(listener.local_addr()?, &settings.key, gateway.operations.tls_cert.is_some());
    println!(
        "It is being recorded, and has some past:\n\n  hypergate archive list --archive '{}'\n",
        archive.display()
    );

    // If either half fails, the other stops too, and only then is the folder removed.
    let (node, served) = tokio::join!(
        stop_after(&shutdown, hypergate_simulator::run_on(Some(node), options, info, Some(api), shutdown.clone())),
        stop_after(&shutdown, serve_on(&gateway, listener, shutdown.clone())),
    );
    node.and(served)
}

/// Runs a market through the last few minutes, in `folder`, and imports those into the archive.
fn with_past(market: &MarketConfig, folder: &Path, archive: &Place, cadence: Cadence) -> Result<SimulatedNode> {
    let (node, files) = (SimulatedNode::new(market), NodeFiles::create(folder, Layout::ByBlock)?);
    let mut snapshot = Vec::new();
    node.market().write_snapshot(&mut snapshot, true)?;
    let blocks = (PAST_EVENTS / (market.diffs_per_block + market.statuses_per_block).max(100)).max(1) as u64;
    let now = SystemTime::UNIX_EPOCH.elapsed()?.as_millis() as u64;
    for back in (1..=blocks).rev() {
        files.write_block(&node.market().next_block(now.saturating_sub(back * PAST_MILLIS / blocks)))?;
    }
    let (books, cadence) =
        (hypergate_core::snapshot::read(&snapshot[..])?, Cadence { segment: cadence.checkpoint, ..cadence });
    hypergate_archive::import(&Archive::create(archive)?, folder, Some(books), cadence, &|_, _| {})?;
    std::fs::remove_dir_all(folder)?;
    Ok(node)
}

async fn stop_after(shutdown: &CancellationToken, half: impl Future<Output = Result<()>>) -> Result<()> {
    let _guard = shutdown.drop_guard_ref();
    half.await
}

fn greet(address: SocketAddr, key: &Secret, has_tls: bool) {
    let (http, ws) = if has_tls { ("https", "wss") } else { ("http", "ws") };
    let address = super::health::reachable(address);
    let key = utf8_percent_encode(key.expose(), ESCAPED_IN_URL);
    let request = r#"{"method":"subscribe","subscription":{"type":"l2Book","coin":"BTC"}}"#;
    println!("This market is simulated: none of its prices, orders or users are real.\n");
    println!("See it live:\n\n  {http}://{address}/#key={key}\n");
    println!("Watch the BTC book:\n\n  npx wscat -c '{ws}://{address}/ws?key={key}' -w 60 -x '{request}'\n");
    println!("Trade as its demo user, with any SDK and the base URL {http}://{address}/{key}:\n");
    println!(
        "  address      {}\n  private key  {}\n",
        hypergate_simulator::DEMO_USER,
        hypergate_simulator::DEMO_PRIVATE_KEY
    );
    println!("That private key is public. Never send real funds to it.\n");
}
