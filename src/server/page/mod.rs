//! The page, and the operator's page on the admin address. Each is a client like any other, so its files need no key
//! or token, and its data does.

use axum::extract::Request;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::api_docs;
use super::responses::refuse;

/// Nothing is loaded from elsewhere or sent there, and no script can turn text into markup.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'";
const HTML: &str = "text/html; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// A type and the contents.
type File = (&'static str, &'static str);

macro_rules! asset {
    ($name:literal, $kind:expr) => {
        (concat!("/assets/", $name), ($kind, include_str!(concat!("assets/", $name))))
    };
}

const ASSETS: &[(&str, File)] = &[
    asset!("icon.svg", "image/svg+xml"),
    asset!("admin.css", STYLE),
    asset!("docs.css", STYLE),
    asset!("style.css", STYLE),
    asset!("views.css", STYLE),
    asset!("link.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("admin/api.js", SCRIPT),
    asset!("admin/confirm.js", SCRIPT),
    asset!("admin/connections.js", SCRIPT),
    asset!("admin/health.js", SCRIPT),
    asset!("admin/keys.js", SCRIPT),
    asset!("admin/main.js", SCRIPT),
    asset!("data/archive.js", SCRIPT),
    asset!("data/book.js", SCRIPT),
    asset!("data/connection.js", SCRIPT),
    asset!("data/gateway.js", SCRIPT),
    asset!("data/http.js", SCRIPT),
    asset!("data/markets.js", SCRIPT),
    asset!("data/numbers.js", SCRIPT),
    asset!("data/orders.js", SCRIPT),
    asset!("data/past.js", SCRIPT),
    asset!("data/places.js", SCRIPT),
    asset!("data/refusal.js", SCRIPT),
    asset!("data/tasks.js", SCRIPT),
    asset!("panels/account.js", SCRIPT),
    asset!("panels/candles.js", SCRIPT),
    asset!("panels/console.js", SCRIPT),
    asset!("panels/depth.js", SCRIPT),
    asset!("panels/frames.js", SCRIPT),
    asset!("panels/header.js", SCRIPT),
    asset!("panels/ladder.js", SCRIPT),
    asset!("panels/market.js", SCRIPT),
    asset!("panels/queue.js", SCRIPT),
    asset!("panels/search.js", SCRIPT),
    asset!("panels/timeline.js", SCRIPT),
    asset!("panels/trades.js", SCRIPT),
    asset!("views/chart.js", SCRIPT),
    asset!("views/live.js", SCRIPT),
    asset!("views/past.js", SCRIPT),
    asset!("views/wallet.js", SCRIPT),
    asset!("widgets/copy.js", SCRIPT),
    asset!("widgets/dom.js", SCRIPT),
    asset!("widgets/gaps.js", SCRIPT),
    asset!("widgets/hold.js", SCRIPT),
    asset!("widgets/json.js", SCRIPT),
    asset!("widgets/notice.js", SCRIPT),
    asset!("widgets/secret.js", SCRIPT),
    asset!("widgets/table.js", SCRIPT),
];

/// A file of the page or of the API docs. This is no route of its own, since `/?key=K/ws` has the same path as the page.
pub fn public_file(request: &Request) -> Response {
    serve(request, |path| if path == "/" { Some((HTML, include_str!("index.html"))) } else { api_docs::document(path) })
}

pub fn admin_file(request: &Request) -> Response {
    serve(request, |path| (path == "/").then_some((HTML, include_str!("admin.html"))))
}

/// `document` finds what only this address has.
fn serve(request: &Request, document: fn(&str) -> Option<File>) -> Response {
    let path = request.uri().path();
    let asset = ASSETS.iter().find(|(known, _)| *known == path).map(|&(_, file)| file);
    let is_read = [Method::GET, Method::HEAD].contains(request.method());
    let Some((kind, contents)) = asset.or_else(|| document(path)).filter(|_| is_read) else {
        return refuse(StatusCode::NOT_FOUND, "not found");
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, contents).into_response()
}
