//! The subscriptions that no node can feed.

use std::io::Write;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{contexts, info};
use crate::address::Address;
use crate::info::overview;
use crate::info::query::{Dex, venue};
use crate::json::unquoted;
use crate::listing::Venue;
use crate::market::Market;

/// Two subscriptions are the same if these are equal.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Feed {
    ActiveAssetCtx {
        coin: String,
    },
    ActiveSpotAssetCtx {
        coin: String,
    },
    AssetCtxs {
        #[serde(default)]
        dex: String,
    },
    AllDexsAssetCtxs,
    SpotAssetCtxs,
    FastAssetCtxs,
    OutcomeMetaUpdates,
    Notification {
        user: Address,
    },
    WebData2 {
        user: Address,
    },
    WebData3 {
        user: Address,
    },
}

impl Feed {
    /// `None` if the feed names something that the market does not have.
    pub fn message(&self, market: &Market) -> Option<Value> {
        let (channel, data) = match self {
            Self::ActiveAssetCtx { coin: name } | Self::ActiveSpotAssetCtx { coin: name } => {
                let coin = market.coin(name)?;
                let channel = if coin.listing.is_perp() { "activeAssetCtx" } else { "activeSpotAssetCtx" };
                (channel, json!({"coin": name, "ctx": contexts::of(coin)}))
            }
            Self::AssetCtxs { dex } => {
                let venue = venue(Some(Dex::try_from(dex.clone()).ok()?));
                ("assetCtxs", json!({"dex": dex, "ctxs": contexts::perps(market, venue)}))
            }
            Self::AllDexsAssetCtxs => {
                let dexes = [Venue::Perp, Venue::DexPerp].map(|venue| (venue.dex(), contexts::perps(market, venue)));
                ("allDexsAssetCtxs", json!({"ctxs": dexes}))
            }
            Self::SpotAssetCtxs => ("spotAssetCtxs", contexts::spot_pairs(market)),
            Self::FastAssetCtxs => ("fastAssetCtxs", json!(base64(&deflate(&contexts::marks_and_mids(market))?))),
            Self::OutcomeMetaUpdates => ("outcomeMetaUpdates", json!({"updates": []})),
            Self::Notification { user } => {
                // The text names its user, so that a reader can tell when one reaches the wrong subscriber.
                let text = format!("Simulated notice for {} at block {}", unquoted(user), market.height());
                ("notification", json!({"notification": text}))
            }
            Self::WebData2 { user } => ("webData2", info::web_data2(market, *user)),
            Self::WebData3 { user } => ("webData3", overview::web_data3(market, *user)),
        };
        Some(json!({"channel": channel, "data": data}))
    }
}

fn deflate(data: &Value) -> Option<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(data.to_string().as_bytes()).and_then(|()| encoder.finish()).ok()
}

fn base64(bytes: &[u8]) -> String {
    const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let groups = bytes.chunks(3).flat_map(|chunk| {
        let bits = (0..3).fold(0, |bits, index| bits << 8 | usize::from(chunk.get(index).copied().unwrap_or(0)));
        (0..4).map(move |index| if index <= chunk.len() { DIGITS[bits >> (18 - 6 * index) & 63] } else { b'=' })
    });
    groups.map(char::from).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn base64_pads_its_last_group() {
        assert_eq!([&b"f"[..], b"fo", b"foobar", b"\xfb\xff"].map(base64), ["Zg==", "Zm8=", "Zm9vYmFy", "+/8="]);
    }
}
