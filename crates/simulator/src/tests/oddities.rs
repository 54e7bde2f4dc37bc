//! What only a market with small coins and outcomes writes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use serde_json::json;

use super::*;
use crate::DEMO_USER;
use crate::info::query;

/// Eighty seconds, with four settlements.
static BLOCKS: LazyLock<Vec<Block>> = LazyLock::new(|| blocks(&mut Market::new(&with_outcomes(1)), 1_010));
static FILLS: LazyLock<Vec<Value>> = LazyLock::new(|| all(Stream::Fills));

fn all(stream: Stream) -> Vec<Value> {
    BLOCKS.iter().flat_map(|block| events(block, stream)).collect()
}

fn fills_of(direction: &str) -> Vec<&'static Value> {
    let fills: Vec<_> = FILLS.iter().filter(|fill| fill[1]["dir"] == direction).collect();
    assert!(!fills.is_empty(), "no {direction}");
    fills
}

fn keys(object: &Value) -> Vec<&str> {
    object.as_object().unwrap().keys().map(String::as_str).collect()
}

fn coin_number(fill: &Value) -> u64 {
    fill[1]["coin"].as_str().unwrap().strip_prefix('#').unwrap().parse().unwrap()
}

#[test]
fn keys_come_in_a_nodes_order() {
    let required = "coin px sz side time startPosition dir closedPnl hash oid crossed fee tid feeToken twapId";
    let optional = ["builderFee", "cloid", "liquidation", "builder"];
    let full = "coin px sz side time startPosition dir closedPnl hash oid crossed fee builderFee tid cloid liquidation \
        feeToken builder twapId";
    for fill in FILLS.iter() {
        let mut own = keys(&fill[1]);
        assert_eq!(own, Vec::from_iter(full.split(' ').filter(|key| own.contains(key))));
        own.retain(|key| !optional.contains(key));
        assert_eq!(own.join(" "), required);
    }
    let state = "coin user side sz executedSz executedNtl minutes reduceOnly randomize timestamp trigger stopPx";
    assert_eq!(keys(&all(Stream::TwapStatuses)[0]["state"]).join(" "), state);
}

#[test]
fn each_fill_starts_where_the_last_one_left_its_position() {
    let mut positions = BTreeMap::new();
    for entry in FILLS.iter() {
        let fill = &entry[1];
        let start = number(&fill["startPosition"]);
        let mut end = if fill["side"] == "B" { start + number(&fill["sz"]) } else { start - number(&fill["sz"]) };
        let coin = fill["coin"].as_str().unwrap();
        let is_spot_buy = fill["side"] == "B" && coin.contains(['@', '/']);
        assert_eq!(fill["feeToken"] != "USDC", is_spot_buy, "{entry}");
        if is_spot_buy {
            end -= number(&fill["fee"]);
        }
        assert!(end >= Decimal::ZERO || !coin.contains(['@', '/', '#']), "{entry}");
        let last_end = positions.insert((entry[0].as_str(), coin), end);
        assert_eq!(last_end.unwrap_or(start), start, "{entry}");
    }
}

#[test]
fn a_conversion_is_two_fills_at_a_half_that_share_a_hash_and_no_tid() {
    for (direction, sides, number_step) in [
        ("Split Outcome", "BB", 1),
        ("Merge Outcome", "AA", 1),
        ("Negate Outcome", "AB", 9),
        ("Merge Question", "AA", 10),
    ] {
        for pair in fills_of(direction).chunks(2) {
            let (first, second) = (&pair[0][1], &pair[1][1]);
            assert!(pair[0][0] == pair[1][0] && first["hash"] == second["hash"] && first["sz"] == second["sz"]);
            assert!(first["tid"] != second["tid"] && first["oid"] != second["oid"]);
            assert!([first, second].iter().all(|fill| fill["px"] == "0.5" && fill["crossed"] == true));
            assert_eq!([first, second].map(|fill| fill["side"].as_str().unwrap()).concat(), sides);
            assert_eq!(coin_number(pair[1]) - coin_number(pair[0]), number_step);
        }
    }
}

#[test]
fn a_trade_across_an_outcomes_two_coins_adds_up_to_one() {
    let mut trades: BTreeMap<u64, Vec<&Value>> = BTreeMap::new();
    for fill in [fills_of("Buy"), fills_of("Sell")].concat() {
        trades.entry(fill[1]["tid"].as_u64().unwrap()).or_default().push(fill);
    }
    trades.retain(|_, pair| pair[0][1]["coin"] != pair[1][1]["coin"]);
    assert!(!trades.is_empty());
    for pair in trades.values() {
        assert_eq!(coin_number(pair[0]) ^ 1, coin_number(pair[1]));
        assert_eq!(pair[0][1]["side"], pair[1][1]["side"]);
        assert_eq!(number(&pair[0][1]["px"]) + number(&pair[1][1]["px"]), Decimal::ONE);
    }
}

#[test]
fn a_settlement_pays_one_side_and_lists_new_coins() {
    let mut prices = BTreeMap::new();
    for fill in fills_of("Settlement") {
        assert!(fill[1]["side"] == "A" && fill[1]["sz"] == fill[1]["startPosition"]);
        prices.insert(coin_number(fill), number(&fill[1]["px"]));
    }
    assert!(prices.values().all(|price| [Decimal::ZERO, Decimal::ONE].contains(price)));
    assert_eq!([prices[&20] + prices[&21], prices[&20] + prices[&30]], [Decimal::ONE; 2]);

    let mut market = Market::new(&with_outcomes(1));
    blocks(&mut market, 260);
    assert_eq!(Vec::from_iter(market.coins().skip(13)), ["#40", "#41", "#50", "#51"]);
    let meta = query::answer(&market, &json!({"type": "outcomeMeta"})).unwrap();
    assert_eq!([&meta["outcomes"][0]["outcome"], &meta["questions"][0]["fallbackOutcome"]], [4, 5]);
}

#[test]
fn dust_is_a_whole_balance_of_under_a_lot() {
    for fill in fills_of("Spot Dust Conversion").into_iter().map(|entry| &entry[1]) {
        assert!(fill["tid"] == 0 && fill["hash"] == format!("0x{:064}", 0) && fill["fee"] == "0.0");
        assert!(fill["sz"] == fill["startPosition"] && number(&fill["sz"]) < Decimal::new(1, 2));
    }
}

#[test]
fn a_backstop_has_two_fills_and_a_ledger_event_and_the_vaults_pass_it_on() {
    let mut updates = all(Stream::MiscEvents);
    updates.retain(|event| event["inner"]["LedgerUpdate"]["delta"]["type"] == "liquidation");
    assert!(updates.iter().any(|event| event["inner"]["LedgerUpdate"]["users"][0] == DEMO_USER));
    for event in updates {
        let update = &event["inner"]["LedgerUpdate"];
        let fills: Vec<_> = FILLS.iter().filter(|fill| fill[1]["hash"] == event["hash"]).collect();
        let own = &fills.iter().find(|fill| fill[0] == update["users"][0]).unwrap()[1];
        assert!(fills.len() == 2 && fills.iter().all(|fill| fill[1]["liquidation"]["method"] == "backstop"));
        assert_eq!(update["delta"]["liquidatedPositions"], json!([{"coin": own["coin"], "szi": own["startPosition"]}]));
        assert_eq!(number(&update["delta"]["liquidatedNtlPos"]), number(&own["px"]) * number(&own["sz"]));
    }
    assert_eq!(BTreeSet::from_iter(fills_of("Net Child Vaults").iter().map(|fill| fill[0].as_str())).len(), 2);
}

#[test]
fn an_order_of_size_zero_can_outlast_its_block() {
    let mut emptied = BTreeSet::new();
    let mut late_removes = 0;
    for block in BLOCKS.iter() {
        let earlier = emptied.clone();
        for diff in events(block, Stream::BookDiffs) {
            let oid = diff["oid"].as_u64().unwrap();
            if diff["raw_book_diff"]["update"]["newSz"] == "0.0" {
                emptied.insert(oid);
            } else if emptied.remove(&oid) {
                assert_eq!(diff["raw_book_diff"], "remove");
                late_removes += usize::from(earlier.contains(&oid));
            }
        }
    }
    assert!(late_removes > 10 && emptied.len() < 10, "{late_removes} late, {} left", emptied.len());
}
