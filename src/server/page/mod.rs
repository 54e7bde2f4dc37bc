//! The live page. It is a client like any other, so its files need no key and its data does.

use axum::extract::Request;
use axum::http::{Method, header};
use axum::response::{IntoResponse, Response};

/// Nothing is loaded from elsewhere or sent there, and no script can turn text into markup.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! asset {
    ($name:literal, $kind:expr) => {
        (concat!("/assets/", $name), $kind, include_str!(concat!("assets/", $name)))
    };
}

/// Path, type and contents.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    asset!("style.css", "text/css; charset=utf-8"),
    asset!("docs.css", "text/css; charset=utf-8"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("console.js", SCRIPT),
    asset!("depth.js", SCRIPT),
    asset!("dom.js", SCRIPT),
    asset!("gateway.js", SCRIPT),
    asset!("ladder.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("numbers.js", SCRIPT),
    asset!("queue.js", SCRIPT),
    asset!("trades.js", SCRIPT),
];

/// A file of the page or of the API docs. This is no route of its own, since `/?key=K/ws` has the same path as the page.
pub fn file(request: &Request) -> Option<Response> {
    let is_read = [Method::GET, Method::HEAD].contains(request.method());
    let path = is_read.then(|| request.uri().path())?;
    let own = FILES.iter().find(|(known, ..)| *known == path).map(|&(_, kind, contents)| (kind, contents));
    let (kind, contents) = own.or_else(|| super::api_docs::document(path))?;
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Some((headers, contents).into_response())
}
