//! Reads single values, as people write them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use hyper::Uri;

/// A config file or a variable has no shell to expand `~`.
pub fn path(text: &str) -> Result<PathBuf, String> {
    match text.trim().strip_prefix('~') {
        Some(rest) if rest.is_empty() || rest.starts_with('/') => {
            let home = std::env::home_dir().ok_or("there is no home folder for `~`")?;
            Ok(home.join(rest.trim_start_matches('/')))
        }
        _ if text.trim().is_empty() => Err("expected a path".into()),
        _ => Ok(text.trim().into()),
    }
}

pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim();
    let named = || text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.find(SocketAddr::is_ipv4))?;
    text.parse().ok().or_else(named).ok_or_else(|| "expected an IP address and a port, such as 127.0.0.1:8000".into())
}

/// Takes the server's address with or without `/info`.
pub fn info_url(text: &str) -> Result<Uri, String> {
    let text = text.trim().trim_end_matches('/');
    let url = if text.ends_with("/info") { text.parse::<Uri>() } else { format!("{text}/info").parse() };
    let url = url.ok().filter(|url| matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some());
    url.ok_or_else(|| "expected a URL such as http://localhost:3001/info".into())
}
