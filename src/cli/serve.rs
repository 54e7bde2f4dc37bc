//! `hypergate serve`.

use anyhow::{Result, anyhow};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::config::ServeSettings;
use crate::engine;
use crate::metrics::Metrics;
use crate::server::private::Private;
use crate::server::{self, Gateway};
use crate::source::Doorbell;

/// Serves on `listener`, whatever `--listen` says, until `shutdown`.
pub async fn run(settings: &ServeSettings, listener: TcpListener, shutdown: CancellationToken) -> Result<()> {
    let keys = settings.keys()?;
    let metrics = Metrics::default();
    metrics.on_scrape(|scrape| scrape.gauges("build_info", "Always 1", "version", [(env!("CARGO_PKG_VERSION"), 1)]));
    let backends = settings.upstream.backends(&settings.node)?;
    let private = settings.private.options()?.map(|options| Private::new(options, backends.info.clone()));
    let doorbell = Doorbell::default();
    let Some(source) = shutdown.run_until_cancelled(settings.node.source(&doorbell)).await else { return Ok(()) };
    let (engine, engine_thread) = engine::start(Box::new(source?), doorbell)?;
    tracing::info!("listening on {}", listener.local_addr()?);

    let (limits, readiness) = (settings.limits.limits(), settings.limits.readiness());
    let gateway = Gateway {
        engine: Some(engine.clone()),
        backends,
        private,
        keys,
        limits,
        readiness,
        connections: Default::default(),
    };
    server::run(listener, gateway, shutdown).await;
    engine.stop();
    tokio::task::spawn_blocking(|| engine_thread.join()).await?.map_err(|_| anyhow!("the engine panicked"))
}
