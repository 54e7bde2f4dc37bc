//! `hypergate serve`.

use std::time::Duration;

use anyhow::Result;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::process::{Signals, listen};
use crate::config::{DEFAULT_ADMIN_ADDRESS, ServeSettings};
use crate::server::Listeners;
use crate::wiring;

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
pub async fn serve_on(settings: &ServeSettings, listener: TcpListener, shutdown: CancellationToken) -> Result<()> {
    let listeners = Listeners { public: listener, admin: chosen_admin(settings)? };
    serve(settings, listeners, Signals { hurry: shutdown.clone(), shutdown }).await
}

fn chosen_admin(settings: &ServeSettings) -> Result<Option<TcpListener>> {
    settings.operations.admin_listen.map(|address| listen(address, "--admin-listen")).transpose()
}

async fn serve(settings: &ServeSettings, listeners: Listeners, signals: Signals) -> Result<()> {
    let shutdown = signals.shutdown.clone();
    let closing = after_drain(signals, Duration::from_secs(settings.operations.drain_secs.into()));
    wiring::serve(settings, listeners, shutdown, closing).await
}

/// Returns a token for when it is time to close the clients.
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
