//! `/asyncapi.json`, `/openapi.json` and `/docs`: what a vendor can hand to a customer. They need no key.

mod asyncapi;
mod html;
mod openapi;
mod reference;
mod schema;

use std::sync::LazyLock;

use reference::Reference;

const TITLE: &str = "Hyperliquid market data";
const INTRODUCTION: &str = "Hyperliquid's and GoldRush's WebSocket APIs, with checksums and resuming. Give your key as \
    ?key=KEY or as Authorization: Bearer KEY. Prices and sizes are strings, and times are milliseconds since 1970. \
    A key may be limited to some channels, coins and days of history: a wildcard then gives only its coins, and asking \
    for more gets an error that says why.";

/// The type and the contents of the document at this path.
pub fn document(path: &str) -> Option<(&'static str, &'static str)> {
    static ASYNCAPI: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", asyncapi::document(&Reference::load())));
    static OPENAPI: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", openapi::document(&Reference::load())));
    static PAGE: LazyLock<String> = LazyLock::new(|| html::page(&Reference::load()));
    match path {
        "/asyncapi.json" => Some(("application/json", &ASYNCAPI)),
        "/openapi.json" => Some(("application/json", &OPENAPI)),
        "/docs" => Some(("text/html; charset=utf-8", &PAGE)),
        _ => None,
    }
}
