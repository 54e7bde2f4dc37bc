//! The API's candles and funding rates.

use serde_json::json;

use super::*;
use crate::api::info::answer;

fn candles(market: &Market, interval: &str, start_ms: u64, end_ms: u64) -> Vec<Value> {
    let request = json!({"coin": "BTC", "interval": interval, "startTime": start_ms, "endTime": end_ms});
    items(&answer(market, &json!({"type": "candleSnapshot", "req": request})).unwrap()).to_vec()
}

#[test]
fn candles_sum_the_trades_in_the_files() {
    let mut market = Market::new(&small(1));
    let mut trades: Vec<Value> =
        blocks(&mut market, 800).iter().flat_map(|block| events(block, Stream::Fills)).collect();
    trades.retain(|fill| fill[1]["coin"] == "BTC" && fill[1]["crossed"] == true);
    let column = |key: &str| Vec::from_iter(trades.iter().map(|fill| number(&fill[1][key])));
    let prices = column("px");
    let [whole] = &candles(&market, "5m", START_MS, u64::MAX)[..] else { panic!("one period") };
    let extremes = [prices.first(), prices.last(), prices.iter().max(), prices.iter().min()];
    assert_eq!(["o", "c", "h", "l"].map(|key| number(&whole[key])), extremes.map(|price| *price.unwrap()));
    assert_eq!((number(&whole["v"]), &whole["n"]), (column("sz").iter().sum(), &json!(trades.len())));
    assert_eq!(candles(&market, "1m", START_MS, u64::MAX).len(), 2);
}

#[test]
fn the_made_up_past_is_unbroken_bounded_and_stays_the_same() {
    let mut market = Market::new(&small(1));
    blocks(&mut market, 50);
    let past = candles(&market, "1h", 0, START_MS - 1);
    assert_eq!(past.len(), 4_999);
    for pair in past.windows(2) {
        assert!(pair[1]["t"] == pair[0]["T"].as_u64().unwrap() + 1 && pair[1]["o"] == pair[0]["c"]);
        let [open, high, low] = ["o", "h", "l"].map(|key| number(&pair[0][key]));
        assert!((low..=high).contains(&open));
    }
    market.next_block(START_MS + 2 * HOUR_MS);
    assert_eq!(candles(&market, "1h", START_MS - HOUR_MS, START_MS - 1), past[4_998..]);
    for (coin, interval) in [("BTC", "2m"), ("NONE", "1m")] {
        let request = json!({"coin": coin, "interval": interval, "startTime": 0});
        assert!(answer(&market, &json!({"type": "candleSnapshot", "req": request})).is_err());
    }
}

#[test]
fn funding_history_has_the_rates_that_were_paid() {
    let mut market = Market::new(&small(1));
    let mut paid = Vec::new();
    for event in blocks(&mut market, 200).iter().flat_map(|block| events(block, Stream::MiscEvents)) {
        let deltas = event["inner"]["Funding"]["deltas"].as_array();
        paid.extend(deltas.map(|deltas| deltas[0]["funding_rate"].clone()));
    }
    let history = answer(&market, &json!({"type": "fundingHistory", "coin": "BTC", "startTime": 0})).unwrap();
    assert_eq!(paid.len(), 3);
    assert_eq!(Vec::from_iter(items(&history).iter().map(|entry| entry["fundingRate"].clone())), paid);
}
