//! The server's certificate. A renewed one is for new connections, and open ones go on.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{Error, ServerConfig};

use crate::reload::{self, Reloaded};
use crate::{http, text};

#[derive(Clone)]
pub struct Tls(Arc<Reloaded<ServerConfig>>);

impl Tls {
    pub fn load(chain: &Path, key: &Path) -> Result<Self> {
        let files = format!("cannot use {} (--tls-cert) with {} (--tls-key)", chain.display(), key.display());
        let parse = move |pem: &[Vec<u8>]| config(&pem[0], &pem[1]).with_context(|| files.clone());
        let paths = [chain, key].map(Path::to_owned);
        Reloaded::start("the certificate", move || paths.iter().map(|path| reload::read(path)).collect(), parse)
            .map(Self)
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.0.get().into()
    }

    pub(super) fn is_stale(&self) -> bool {
        self.0.is_stale()
    }
}

/// The PEM reader's own errors are dropped, since they can quote the private key.
fn config(chain: &[u8], key: &[u8]) -> Result<ServerConfig> {
    let [chain, key] = [chain, key].map(|pem| text::decode(pem.to_vec()).unwrap_or_default());
    let chain: Vec<_> = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<_, _>>().unwrap_or_default();
    ensure!(!chain.is_empty(), "the first holds no whole PEM certificate");
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).ok();
    let key = key.context("the second holds no PEM private key, or one that needs a password")?;
    let builder = ServerConfig::builder_with_provider(http::crypto_provider()).with_safe_default_protocol_versions()?;
    let mut config = builder.with_no_client_auth().with_single_cert(chain, key).map_err(|error| match error {
        Error::InconsistentKeys(_) => anyhow!("the private key is not that of the first certificate"),
        other => other.into(),
    })?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(config)
}
