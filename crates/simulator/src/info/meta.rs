//! Answers about what is listed.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::json::{Hex, unquoted};
use crate::listing::{DEX_NAME, TOKEN_DECIMALS, Venue};
use crate::market::{Coin, Market};

pub fn coins_on(market: &Market, venue: Venue) -> impl Iterator<Item = &Coin> {
    market.coin_states().iter().filter(move |coin| coin.listing.venue == venue)
}

/// The spot pairs by index, each with the index of its base token. USDC is token zero.
pub fn spot_pairs(market: &Market) -> impl Iterator<Item = (u64, &Coin)> {
    let mut pairs: Vec<&Coin> = coins_on(market, Venue::Spot).collect();
    pairs.sort_by_key(|coin| coin.listing.number());
    (1..).zip(pairs)
}

pub fn perps(market: &Market, venue: Venue) -> Value {
    let listings = || coins_on(market, venue).map(|coin| &coin.listing);
    let universe = listings().map(|listing| {
        json!({
            "szDecimals": listing.size_decimals,
            "name": listing.name,
            "maxLeverage": listing.max_leverage,
            "marginTableId": listing.max_leverage,
        })
    });
    let leverages: BTreeSet<i64> = listings().map(|listing| listing.max_leverage).collect();
    let margin_tables = leverages.into_iter().map(|leverage| {
        json!([leverage, {"description": "", "marginTiers": [{"lowerBound": "0.0", "maxLeverage": leverage}]}])
    });
    json!({"universe": Value::from_iter(universe), "marginTables": Value::from_iter(margin_tables), "collateralToken": 0})
}

pub fn spot(market: &Market) -> Value {
    let mut tokens = vec![token(0, "USDC", 8, true)];
    let mut universe = Vec::new();
    for (token_index, Coin { listing, .. }) in spot_pairs(market) {
        let pair_index = listing.number();
        let is_canonical = pair_index == 0;
        tokens.push(token(token_index, &listing.base_token(), listing.size_decimals, is_canonical));
        universe.push(
            json!({"tokens": [token_index, 0], "name": listing.name, "index": pair_index, "isCanonical": is_canonical}),
        );
    }
    json!({"universe": universe, "tokens": tokens})
}

fn token(index: u64, name: &str, size_decimals: u32, is_canonical: bool) -> Value {
    json!({
        "name": name,
        "szDecimals": size_decimals,
        "weiDecimals": TOKEN_DECIMALS,
        "index": index,
        "tokenId": unquoted(&Hex { seed: !index, digits: 32 }),
        "isCanonical": is_canonical,
        "evmContract": null,
        "fullName": null,
        "deployerTradingFeeShare": "0.0",
    })
}

pub fn outcomes(market: &Market) -> Value {
    let Some(question) = market.question() else { return json!({"outcomes": [], "questions": []}) };
    let [named, fallback] = question.outcomes();
    let outcome = |number: u64, name: &str| {
        let sides = json!([{"name": "Yes"}, {"name": "No"}]);
        json!({"outcome": number, "name": name, "description": "", "sideSpecs": sides, "quoteToken": "USDC"})
    };
    json!({
        "outcomes": [outcome(named, "Heads"), outcome(fallback, "Other")],
        "questions": [{
            "question": question.0,
            "name": "Simulated coin toss",
            "description": "",
            "fallbackOutcome": fallback,
            "namedOutcomes": [named],
            "settledNamedOutcomes": [],
        }],
    })
}

pub fn perp_dexs() -> Value {
    json!([null, {
        "name": DEX_NAME,
        "fullName": "Simulated dex",
        "deployer": "0x3333333333333333333333333333333333333333",
        "oracleUpdater": null,
        "feeRecipient": null,
        "assetToStreamingOiCap": [],
        "subDeployers": [],
        "deployerFeeScale": "1.0",
        "lastDeployerFeeScaleChangeTime": "1970-01-01T00:00:00",
        "assetToFundingMultiplier": [],
        "assetToFundingInterestRate": [],
    }])
}
