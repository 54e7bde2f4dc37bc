//! The three addresses of an upstream, from the one that the operator gave.

use hyper::Uri;
use hyper::header::HeaderValue;

use super::kind::UpstreamKind;

/// A shorter part of a URL is no key, and hiding it would garble messages.
const MIN_SECRET_BYTES: usize = 4;

/// It may hold a key, so it has no `Debug` and no `Display`.
#[derive(Clone)]
pub struct UpstreamUrl {
    pub(super) info: Uri,
    pub(super) exchange: Uri,
    pub socket: Uri,
    pub kind: UpstreamKind,
    /// For `info` and `exchange`.
    pub(super) authorization: Option<HeaderValue>,
    secrets: Vec<String>,
}

impl UpstreamUrl {
    /// Takes a base URL or a WebSocket URL. The error does not repeat it. With no `kind`, the host decides.
    pub fn parse(text: &str, kind: Option<UpstreamKind>) -> Result<Self, &'static str> {
        const EXPECTED: &str = "expected a URL that starts with https://, http://, wss:// or ws://";
        let url: Uri = text.trim().parse().map_err(|_| EXPECTED)?;
        let scheme = url.scheme_str().ok_or(EXPECTED)?.to_ascii_lowercase();
        let (http, ws) = match scheme.as_str() {
            "https" | "wss" => ("https", "wss"),
            "http" | "ws" => ("http", "ws"),
            _ => return Err(EXPECTED),
        };
        let host = url.authority().filter(|authority| !authority.host().is_empty()).ok_or(EXPECTED)?;
        if host.as_str().contains('@') {
            return Err("a user and password are not supported: put the key in the path or the query");
        }
        let (base, query) = (without_endpoint(url.path()), without_endpoint(url.query().unwrap_or_default()));
        let kind = kind.unwrap_or_else(|| UpstreamKind::of_host(host.host()));
        let (http_query, authorization) = if kind.takes_bearer() { split_off_key(query) } else { (query.into(), None) };
        let join = |scheme, path: &str, query: &str| {
            let mark = if query.is_empty() { "" } else { "?" };
            format!("{scheme}://{host}{path}{mark}{query}").parse().map_err(|_| EXPECTED)
        };
        let is_socket_path = scheme == ws && url.path() != "/";
        let socket_path = if is_socket_path { url.path().into() } else { format!("{base}/ws") };
        let values = query.split('&').map(|pair| pair.split_once('=').map_or(pair, |(_, value)| value));
        Ok(Self {
            info: join(http, &format!("{base}/info"), &http_query)?,
            exchange: join(http, &format!("{base}/exchange"), &http_query)?,
            socket: join(ws, &socket_path, query)?,
            kind,
            authorization,
            secrets: base
                .split('/')
                .chain(values)
                .filter(|part| part.len() >= MIN_SECRET_BYTES)
                .map(Into::into)
                .collect(),
        })
    }

    /// For a text from the upstream, which may quote the URL that it was called by.
    pub(super) fn redact(&self, text: &str) -> String {
        self.secrets.iter().fold(text.into(), |text, secret| text.replace(secret, "..."))
    }
}

/// The query without its `key`, and that as a header.
fn split_off_key(query: &str) -> (String, Option<HeaderValue>) {
    let key = query.split('&').find_map(|pair| pair.strip_prefix("key="));
    let mut header = key.and_then(|key| HeaderValue::try_from(format!("Bearer {key}")).ok());
    header.iter_mut().for_each(|header| header.set_sensitive(true));
    (Vec::from_iter(query.split('&').filter(|pair| !pair.starts_with("key="))).join("&"), header)
}

fn without_endpoint(text: &str) -> &str {
    let text = text.trim_end_matches('/');
    ["/ws", "/info", "/exchange"].into_iter().find_map(|endpoint| text.strip_suffix(endpoint)).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_gives_all_addresses() {
        for (given, info, socket) in [
            ("https://a.example", "https://a.example/info", "wss://a.example/ws"),
            (" wss://a.example/ws/ ", "https://a.example/info", "wss://a.example/ws/"),
            ("ws://a.example:81", "http://a.example:81/info", "ws://a.example:81/ws"),
            ("wss://a.example/ws?key=K", "https://a.example/info?key=K", "wss://a.example/ws?key=K"),
            ("ws://a.example/?key=K/ws", "http://a.example/info?key=K", "ws://a.example/ws?key=K"),
            ("http://[::1]:8000/K/", "http://[::1]:8000/K/info", "ws://[::1]:8000/K/ws"),
            ("http://a.example/K/info", "http://a.example/K/info", "ws://a.example/K/ws"),
        ] {
            let url = UpstreamUrl::parse(given, None).unwrap();
            assert_eq!([url.info.to_string(), url.socket.to_string()], [info, socket], "{given}");
            assert_eq!(url.exchange.to_string(), info.replace("/info", "/exchange"));
        }
    }

    #[test]
    fn other_texts_are_refused() {
        for given in ["", "a.example", "ftp://a.example", "http://", "http://u:p@a.example", "http://a b"] {
            assert!(UpstreamUrl::parse(given, None).is_err(), "{given}");
        }
    }

    #[test]
    fn keys_are_hidden() {
        let url = UpstreamUrl::parse("wss://a.example/in-path/ws?key=in-query", None).unwrap();
        assert_eq!(url.redact("no /in-path/info?key=in-query"), "no /.../info?key=...");
    }
}
