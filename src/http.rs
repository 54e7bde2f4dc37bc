//! Posts JSON to a host that the operator named. It follows no redirect and uses no proxy, so it calls no other.

use std::error::Error as _;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue};
use hyper::{Request, StatusCode, Uri};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

/// Names the times that a list of the past may lack.
pub const MISSING: &str = "x-hypergate-missing";
const MAX_REPLY_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub struct JsonClient {
    url: Uri,
    authorization: Option<HeaderValue>,
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
}

pub struct Reply {
    pub status: StatusCode,
    pub body: Bytes,
    /// The [`MISSING`] header, which another hypergate may send.
    pub missing: Option<String>,
}

/// None of these names the URL, which may hold a key.
#[derive(Debug, thiserror::Error)]
pub enum HttpError {
    /// The request was not sent.
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error("the connection failed: {0}")]
    Broken(String),
    #[error("no answer within {0:?}")]
    Timeout(Duration),
}

impl JsonClient {
    pub fn new(url: Uri) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.set_nodelay(true);
        tcp.enforce_http(false);
        let tls = HttpsConnectorBuilder::new().with_tls_config(tls_config(url.scheme_str() == Some("https")));
        let connector = tls.https_or_http().enable_http1().wrap_connector(tcp);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(30))
            .pool_max_idle_per_host(32)
            .build(connector);
        Self { url, authorization: None, client }
    }

    pub fn with_authorization(self, authorization: Option<HeaderValue>) -> Self {
        Self { authorization, ..self }
    }

    /// Sends the request at most once.
    pub async fn post(&self, json: impl Into<Bytes>, timeout: Duration) -> Result<Reply, HttpError> {
        let mut request = Request::post(&self.url).header(CONTENT_TYPE, "application/json");
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        let request = request.body(Full::new(json.into()));
        let exchange = async {
            let request = request.map_err(|error| HttpError::Connect(error.to_string()))?;
            let response = self.client.request(request).await.map_err(|error| {
                let cause = std::iter::successors(error.source(), |&cause| cause.source()).last();
                let cause = cause.map_or_else(|| error.to_string(), ToString::to_string);
                if error.is_connect() { HttpError::Connect(cause) } else { HttpError::Broken(cause) }
            })?;
            let status = response.status();
            let missing = response.headers().get(MISSING).and_then(|times| times.to_str().ok()).map(String::from);
            let body = Limited::new(response.into_body(), MAX_REPLY_BYTES).collect().await;
            let body = body.map_err(|error| HttpError::Broken(error.to_string()))?.to_bytes();
            Ok(Reply { status, body, missing })
        };
        tokio::time::timeout(timeout, exchange).await.unwrap_or(Err(HttpError::Timeout(timeout)))
    }
}

/// With `trusts_system`, it accepts what the system's certificate store does, and otherwise nothing.
pub fn tls_config(trusts_system: bool) -> ClientConfig {
    let mut roots = RootCertStore::empty();
    if trusts_system {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    let builder = ClientConfig::builder_with_provider(crypto_provider());
    let builder = builder.with_safe_default_protocol_versions().expect("ring supports the default TLS versions");
    builder.with_root_certificates(roots).with_no_client_auth()
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but the alternative is a far larger C build")]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}
