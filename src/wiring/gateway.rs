//! A whole gateway: source, book thread, shards and server.

use std::num::NonZero;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use futures_util::future::OptionFuture;
use hypergate_archive::ExtendedHistory;
use hypergate_sources::Waker;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::outlets::Outlets;
use super::replay::{Clients, Player};
use super::{archive, backends, descriptors, keys, progress, sources};
use crate::config::{LimitSettings, PrivateSettings, ServeSettings};
use crate::delivery::Shards;
use crate::engine::{self, Engine, EngineHandle};
use crate::fairness::Resources;
use crate::history::Past;
use crate::metrics::Metrics;
use crate::server::private::{IpLimits, Network, Private, PrivateOptions};
use crate::server::{self, Connections, Gateway, Limits, Listeners, Readiness, Tls};

/// For the past blocks that resuming clients share, unless a quarter of `--max-total-queue-mb` is less.
pub(super) const MAX_PAGE_BYTES: usize = 64 << 20;

/// From `shutdown` on, `/readyz` fails. At `closing`, the clients are closed and it returns.
pub async fn serve(
    settings: &ServeSettings,
    listeners: Listeners,
    shutdown: CancellationToken,
    closing: CancellationToken,
) -> Result<()> {
    let keys = keys::keys(settings)?;
    let usage = keys::usage(settings, &keys)?;
    let tls = tls(settings)?;
    let metrics = Metrics::default();
    let resources = Arc::new(Resources::new((settings.limits.max_total_queue_mb as usize) << 20, Handle::current()));
    let mut backends = backends::backends(&settings.upstream, &settings.node)?;
    let private = private_options(&settings.private)?;
    let private = private.map(|options| Private::new(options, backends.info.clone(), resources.workers.clone()));

    let waker = Waker::default();
    let needs_archive = settings.archive.archive.is_some() || settings.record || settings.playback.is_some();
    let archive =
        OptionFuture::from(needs_archive.then(|| archive::open(&settings.archive, settings.record, &metrics)));
    let archive = archive.await.transpose()?;
    let (player, source) = match archive.clone().zip(settings.playback.clone()) {
        Some((archive, playback)) => Some(Player::open(archive, playback, &waker).await?).unzip(),
        None => match shutdown.run_until_cancelled(sources::source(settings, &waker, &metrics)).await {
            Some(source) => (None, source?),
            None => return Ok(()),
        },
    };
    let recent = source.as_ref().filter(|_| player.is_none()).map(|source| source.history());
    let extended =
        archive.clone().zip(recent.clone()).map(|(archive, recent)| Arc::new(ExtendedHistory { archive, recent }) as _);
    let max_page_bytes = MAX_PAGE_BYTES.min(resources.memory.max_bytes() / 4);
    let (engine, handle) = source.map(|source| Engine::with_history(source, extended, waker, max_page_bytes)).unzip();
    backends::start(&mut backends, &settings.upstream, handle.as_ref(), &metrics);

    if let Some(source) = sources::mempool(settings)? {
        backends::add_mempool(&mut backends, source, resources.workers.clone(), &metrics);
    }
    let cores = || thread::available_parallelism().map_or(1, NonZero::get);
    let shard_count = settings.operations.shards.map_or_else(cores, usize::from);
    let shards = Arc::new(Shards::start(shard_count, handle.as_ref(), &resources)?);
    let limits = limits(settings, backends.relay.as_ref().map_or(0, |relay| relay.max_sockets()));
    let (connections, mut books) = (Connections::default(), None);
    if let Some((engine, handle)) = engine.zip(handle.clone()) {
        let outlets = Outlets::new(shards.clone(), backends.accounts.clone(), &metrics);
        let clients = Clients { connections: connections.clone(), shards: shards.clone(), engine: handle.clone() };
        let closing = closing.clone();
        let run = move || match player {
            Some(player) => player.run(engine, outlets, clients, closing),
            None => {
                engine.run(outlets);
                Ok(())
            }
        };
        books = Some(thread::Builder::new().name("books".into()).spawn(run)?);
        tokio::spawn(engine::rebuild(handle.clone(), limits.event_window));
        tokio::spawn(shutdown.clone().run_until_cancelled_owned(progress::report(handle)));
    }
    let stopper = Stopper { engine: handle.clone(), shards: shards.clone() };

    let _stops_recorder = closing.clone().drop_guard();
    let recorder = archive.clone().filter(|_| settings.record).map(|archive| {
        archive::start_recorder(
            archive,
            &settings.recording,
            (&settings.node, &settings.nats),
            &metrics,
            closing.clone(),
        )
    });
    let recorder = OptionFuture::from(recorder).await.transpose()?;
    let past = archive.map(|archive| Past {
        archive,
        recent,
        engine: handle.clone(),
        upstream: backends.api.clone(),
        is_replay: settings.playback.is_some(),
        resources: resources.clone(),
    });

    announce(&listeners, tls.is_some())?;
    let gateway = Gateway {
        past,
        engine: handle,
        shards: shards.clone(),
        resources,
        backends,
        private,
        keys,
        usage,
        admin_token: settings.operations.admin_token.clone(),
        limits,
        readiness: readiness(&settings.limits),
        connections,
        tls,
        shutdown,
    };
    server::run(listeners, gateway, metrics, closing).await;

    let threads = shards.stop();
    drop(stopper);
    OptionFuture::from(recorder).await.transpose()?;
    let join = || {
        let panicked = |_| anyhow!("a thread panicked");
        threads.into_iter().try_for_each(|thread| thread.join().map_err(panicked))?;
        books.map_or(Ok(()), |books| books.join().map_err(panicked)?)
    };
    tokio::task::spawn_blocking(join).await?
}

/// Ends the threads when it is dropped. They hold each other's handles, so they would not end by themselves.
struct Stopper {
    engine: Option<EngineHandle>,
    shards: Arc<Shards>,
}

impl Drop for Stopper {
    fn drop(&mut self) {
        self.shards.stop();
        self.engine.iter().for_each(|engine| engine.stop());
    }
}

fn tls(settings: &ServeSettings) -> Result<Option<Tls>> {
    match (&settings.operations.tls_cert, &settings.operations.tls_key) {
        (Some(chain), Some(key)) => Tls::load(chain, key).map(Some),
        (None, None) => Ok(None),
        _ => bail!("--tls-cert and --tls-key go together"),
    }
}

/// `None` if the private stream is off.
fn private_options(settings: &PrivateSettings) -> Result<Option<PrivateOptions>> {
    ensure!(settings.private || !settings.signed_accounts_only, "--signed-accounts-only needs --private");
    Ok(settings.private.then(|| PrivateOptions {
        network: if settings.testnet { Network::Testnet } else { Network::Mainnet },
        limits: IpLimits {
            connections: settings.max_connections_per_ip as usize,
            subscriptions: settings.max_subscriptions_per_ip as usize,
            pending_posts: settings.max_pending_posts_per_ip as usize,
            messages_per_second: settings.max_messages_per_second_per_ip,
        },
        trusted_proxies: settings.trusted_proxy.clone(),
        is_exclusive: settings.signed_accounts_only,
    }))
}

pub(super) fn limits(ServeSettings { limits, upstream, .. }: &ServeSettings, upstream_sockets: usize) -> Limits {
    let sockets = descriptors::share_out(limits.max_connections as usize, upstream_sockets);
    Limits {
        max_connections: sockets.websocket,
        max_http_sockets: sockets.http,
        max_queue_bytes: (limits.max_queue_mb as usize) << 20,
        max_pending_posts: upstream.max_pending_posts as usize,
        requests_per_second: limits.max_requests_per_second,
        handshake_timeout: seconds(limits.handshake_timeout_secs),
        idle_timeout: seconds(limits.idle_timeout_secs),
        resume_window: seconds(limits.resume_window_secs),
        event_window: seconds(limits.event_window_secs),
    }
}

pub(super) fn readiness(limits: &LimitSettings) -> Readiness {
    Readiness { max_silence: seconds(limits.max_silence_secs), max_lag: limits.max_lag_secs.map(seconds) }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

fn announce(Listeners { public, admin }: &Listeners, has_tls: bool) -> Result<()> {
    tracing::info!("listening on {}{}", public.local_addr()?, if has_tls { " with TLS" } else { "" });
    if let Some(admin) = admin {
        tracing::info!("metrics are at http://{}/metrics", admin.local_addr()?);
    }
    Ok(())
}
