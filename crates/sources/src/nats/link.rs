//! The connection to NATS.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::{self, ContextBuilder};
use async_nats::{Client, ConnectOptions, ServerAddr};
use percent_encoding::percent_decode_str;

use super::log::Log;
use crate::error::{Error, Result};

/// A request that a dying server took is never answered, and blocks wait for as long as this.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
/// A server that hangs is left after a few of these.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const MAX_RECONNECT_DELAY: Duration = Duration::from_secs(1);
/// Messages that a subscription holds. Those that overflow it are fetched from the stream.
const SUBSCRIPTION_CAPACITY: usize = 512;

/// How to reach NATS. It has no `Debug`, since it holds secrets.
#[derive(Clone, Default)]
pub struct Access {
    /// Each may hold a password or a token.
    pub urls: Vec<String>,
    /// Of the stream and the bucket, and the start of the subjects.
    pub name: String,
    pub credentials: Option<PathBuf>,
    pub authority: Option<PathBuf>,
    /// With its key.
    pub certificate: Option<(PathBuf, PathBuf)>,
}

impl Access {
    /// Finds the mistakes that waiting will not mend.
    pub fn check(&self) -> Result<()> {
        let certificate = self.certificate.iter().flat_map(|(certificate, key)| [certificate, key]);
        for path in self.authority.iter().chain(certificate) {
            std::fs::read(path).map_err(unreadable(path))?;
        }
        self.options().map(drop)
    }

    /// Tries each server once. A link that was made reconnects by itself.
    pub async fn connect(&self) -> Result<Link> {
        let (options, servers) = self.options()?;
        let names: Vec<String> = servers.iter().map(|server| format!("{}:{}", server.host(), server.port())).collect();
        let connected = options.connect(servers).await;
        let client = connected
            .map_err(|error| Error::Nats(format!("cannot connect to NATS at {}: {error}", names.join(", "))))?;
        let jetstream = ContextBuilder::new().timeout(REQUEST_TIMEOUT).build(client.clone());
        Ok(Link { client, jetstream, name: self.name.clone() })
    }

    fn options(&self) -> Result<(ConnectOptions, Vec<ServerAddr>)> {
        let mut options = ConnectOptions::new()
            .name("hypergate")
            .ignore_discovered_servers()
            .connection_timeout(REQUEST_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .subscription_capacity(SUBSCRIPTION_CAPACITY)
            .reconnect_delay_callback(|tries| {
                (Duration::from_millis(50) * tries.saturating_sub(1).min(100) as u32).min(MAX_RECONNECT_DELAY)
            });
        let mut servers = Vec::new();
        for (url, number) in self.urls.iter().zip(1..) {
            let server = url.trim().parse::<ServerAddr>().ok();
            let server = server.filter(|server| !server.is_websocket() && !server.host().is_empty());
            let wrong = || format!("URL {number} of --nats is not like nats://host:4222 or tls://host:4222");
            let mut url = server.ok_or_else(|| Error::Settings(wrong()))?.into_inner();
            if !(matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none()) {
                return Err(Error::Settings(format!(
                    "URL {number} of --nats goes on after its port; in a password, write / ? # and , as %2F %3F %23 and %2C"
                )));
            }
            let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
            options = match (url.username(), url.password()) {
                ("", None) => options,
                (token, None) => options.token(decoded(token)),
                (user, Some(password)) => options.user_and_password(decoded(user), decoded(password)),
            };
            // The client logs its servers' URLs.
            let _ = (url.set_username(""), url.set_password(None));
            servers.push(ServerAddr::from_url(url)?);
        }
        if let Some(path) = &self.credentials {
            let text = std::fs::read_to_string(path).map_err(unreadable(path))?;
            options = match text.trim() {
                seed if seed.starts_with("SU") => options.nkey(seed.into()),
                _ => options
                    .credentials(&text)
                    .map_err(|_| Error::Settings("--nats-creds is neither a .creds file nor a user's seed".into()))?,
            };
        }
        if let Some(path) = &self.authority {
            options = options.add_root_certificates(path.clone());
        }
        if let Some((certificate, key)) = &self.certificate {
            options = options.add_client_certificate(certificate.clone(), key.clone());
        }
        let needs_tls =
            self.authority.is_some() || self.certificate.is_some() || servers.iter().any(ServerAddr::tls_required);
        Ok((options.require_tls(needs_tls), servers))
    }
}

fn unreadable(path: &Path) -> impl Fn(std::io::Error) -> Error {
    move |error| Error::Settings(format!("cannot read {}: {error}", path.display()))
}

#[derive(Clone, Copy, Default)]
pub struct LinkStats {
    pub is_connected: bool,
    pub connections: u64,
    pub received_bytes: u64,
}

/// A connection to NATS, which reconnects by itself.
#[derive(Clone)]
pub struct Link {
    pub(super) client: Client,
    pub(super) jetstream: jetstream::Context,
    pub(super) name: String,
}

impl Link {
    /// Fails at once and with the true cause, where a request would only time out.
    pub(super) fn ensure_connected(&self) -> Result<()> {
        if self.client.connection_state() != State::Connected {
            return Err(Error::nats("the connection to NATS is lost"));
        }
        Ok(())
    }

    pub(super) fn stats(&self) -> LinkStats {
        LinkStats {
            is_connected: self.ensure_connected().is_ok(),
            connections: self.connections(),
            received_bytes: self.client.statistics().in_bytes.load(Ordering::Relaxed),
        }
    }
}

/// The client's errors repeat their causes, so a chain of them would say everything twice.
pub(super) fn failed<E: std::fmt::Display>(doing: &'static str) -> impl Fn(E) -> Error {
    move |error| Error::Nats(format!("cannot {doing} in NATS: {error}"))
}
