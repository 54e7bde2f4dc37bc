//! `meta` and its like, which SDKs ask for at their start, as the checkpoints keep them.

use bytes::Bytes;
use hypergate_archive::Archive;
use hypergate_core::Height;
use serde_json::{Value, json};

/// The one spelling under which such an answer is kept.
pub fn metadata_request(kind: &str, dex: &str) -> String {
    let mut request = json!({"type": kind});
    if !dex.is_empty() {
        request["dex"] = dex.into();
    }
    request.to_string()
}

/// `None` if the archive has no answer.
///
/// No node has asset contexts, and ccxt lists its markets with the requests for them. So those get an empty context
/// for each market.
pub fn answer(archive: &Archive, request: &Value, height: Height) -> Option<Bytes> {
    let dex = request["dex"].as_str().unwrap_or_default();
    let recorded = |kind| archive.info_at(&metadata_request(kind, dex), height).ok().flatten();
    let (kind, context): (_, fn(&Value) -> Value) = match request["type"].as_str()? {
        "metaAndAssetCtxs" => ("meta", |_| json!({})),
        "spotMetaAndAssetCtxs" => ("spotMeta", |market| json!({"coin": market["name"]})),
        kind => return recorded(kind),
    };
    let meta: Value = serde_json::from_slice(&recorded(kind)?).ok()?;
    let contexts: Vec<_> = meta["universe"].as_array()?.iter().map(context).collect();
    Some(json!([meta, contexts]).to_string().into())
}
