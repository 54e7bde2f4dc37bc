//! Finds the endpoint and the key in a request. SDKs append `/ws` or `/info` to whatever URL they are given, so both
//! can be in the path or in the query.

use hyper::header::AUTHORIZATION;
use hyper::{HeaderMap, Uri};
use percent_encoding::percent_decode_str;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Socket,
    PrivateSocket,
    Info,
    Exchange,
    Token,
}

const ENDPOINTS: [(&str, Endpoint); 4] = [
    ("/ws", Endpoint::Socket),
    ("/info", Endpoint::Info),
    ("/exchange", Endpoint::Exchange),
    ("/token", Endpoint::Token),
];

pub struct Target {
    pub endpoint: Endpoint,
    pub key: Option<Vec<u8>>,
}

impl Target {
    pub fn of(uri: &Uri, headers: &HeaderMap) -> Option<Self> {
        let query = uri.query().unwrap_or_default();
        let (endpoint, query, path_key) = match (split_endpoint(query), split_endpoint(uri.path())) {
            (Some((query, endpoint)), _) => (endpoint, query, ""),
            (None, Some((before, endpoint))) => (endpoint, query, before.trim_matches('/')),
            (None, None) => return None,
        };
        // It can stand on either side of the key.
        let is_private = query.ends_with("/private") || uri.path().split('/').any(|segment| segment == "private");
        let endpoint = if is_private && endpoint == Endpoint::Socket { Endpoint::PrivateSocket } else { endpoint };
        let query = query.strip_suffix("/private").unwrap_or(query);
        let mut segments = path_key.split('/').filter(|&segment| segment != "private");
        let (path_key, None) = (segments.next().unwrap_or_default(), segments.next()) else { return None };
        let query_key =
            query.split('&').find_map(|pair| pair.strip_prefix("key=")).map(|key| key.trim_end_matches('/'));
        let in_url = query_key.or(Some(path_key)).filter(|key| !key.is_empty());
        let key = in_url.map(|key| percent_decode_str(key).collect()).or_else(|| bearer(headers));
        Some(Self { endpoint, key })
    }
}

fn split_endpoint(text: &str) -> Option<(&str, Endpoint)> {
    let text = text.trim_end_matches('/');
    ENDPOINTS.into_iter().find_map(|(path, endpoint)| Some((text.strip_suffix(path)?, endpoint)))
}

pub fn bearer(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, key) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then(|| key.trim_ascii().to_vec())
}
