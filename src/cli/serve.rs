//! `hypergate serve`.

use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::process::{Signals, listen};
use super::progress;
use crate::config::{DEFAULT_ADMIN_ADDRESS, ServeSettings};
use crate::engine;
use crate::metrics::Metrics;
use crate::server::private::Private;
use crate::server::{self, Gateway, Listeners};
use crate::source::Doorbell;

/// As the whole process.
pub(super) async fn run_alone(settings: &ServeSettings, signals: Signals) -> Result<()> {
    let public = listen(settings.listen, "--listen")?;
    let mut admin = chosen_admin(settings)?;
    // Whoever leaves the main port to the system wants no fixed one taken.
    if admin.is_none() && settings.listen.port() != 0 {
        let outcome = listen(DEFAULT_ADMIN_ADDRESS, "--admin-listen");
        admin = outcome.inspect_err(|error| tracing::warn!("there are no metrics: {error:#}")).ok();
    }
    serve(settings, Listeners { public, admin }, signals).await
}

/// As a part of another program: on `listener`, whatever `--listen` says, with no default admin address and no drain.
pub async fn run(settings: &ServeSettings, listener: TcpListener, shutdown: CancellationToken) -> Result<()> {
    let listeners = Listeners { public: listener, admin: chosen_admin(settings)? };
    serve(settings, listeners, Signals { hurry: shutdown.clone(), shutdown }).await
}

fn chosen_admin(settings: &ServeSettings) -> Result<Option<TcpListener>> {
    settings.operations.admin_listen.map(|address| listen(address, "--admin-listen")).transpose()
}

async fn serve(settings: &ServeSettings, listeners: Listeners, signals: Signals) -> Result<()> {
    let (keys, tls, shutdown) = (settings.keys()?, settings.operations.tls()?, signals.shutdown.clone());
    let metrics = Metrics::default();
    let mut backends = settings.upstream.backends(&settings.node)?;
    let private = settings.private.options()?.map(|options| Private::new(options, backends.info.clone()));
    let (mut engine, mut engine_thread) = (None, None);
    if !settings.is_pure_relay() {
        let doorbell = Doorbell::default();
        let Some(source) = shutdown.run_until_cancelled(settings.source(&doorbell, &metrics)).await else {
            return Ok(());
        };
        let (handle, thread) = engine::start(source?, doorbell)?;
        tokio::spawn(shutdown.clone().run_until_cancelled_owned(progress::report(handle.clone())));
        (engine, engine_thread) = (Some(handle), Some(thread));
    }
    backends.start(engine.as_ref(), &metrics);
    announce(&listeners, tls.is_some())?;

    let (limits, readiness) = (settings.limits.limits(), settings.limits.readiness());
    let connections = Default::default();
    let gateway =
        Gateway { engine: engine.clone(), backends, private, keys, limits, readiness, connections, tls, shutdown };
    let closing = after_drain(signals, Duration::from_secs(settings.operations.drain_secs.into()));
    server::run(listeners, gateway, metrics, closing).await;
    let Some((engine, engine_thread)) = engine.zip(engine_thread) else { return Ok(()) };
    engine.stop();
    tokio::task::spawn_blocking(|| engine_thread.join()).await?.map_err(|_| anyhow!("the engine panicked"))
}

fn announce(Listeners { public, admin }: &Listeners, has_tls: bool) -> Result<()> {
    tracing::info!("listening on {}{}", public.local_addr()?, if has_tls { " with TLS" } else { "" });
    if let Some(admin) = admin {
        tracing::info!("metrics are at http://{}/metrics", admin.local_addr()?);
    }
    Ok(())
}

/// Gives a token for when it is time to close the clients.
fn after_drain(Signals { shutdown, hurry }: Signals, drain: Duration) -> CancellationToken {
    let closing = hurry.child_token();
    let guard = closing.clone().drop_guard();
    tokio::spawn(async move {
        shutdown.cancelled().await;
        if !hurry.is_cancelled() {
            tracing::info!("stopping: /readyz fails now, and clients are closed in {drain:?} or at a second signal");
            tokio::time::sleep(drain).await;
        }
        drop(guard);
    });
    closing
}
