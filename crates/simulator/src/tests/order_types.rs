//! Modifications, triggers, TP/SL groups, leverage and outcomes, through actions.

use serde_json::json;

use super::actions::{ALICE, BOB, about, act, order, respond};
use super::*;
use crate::action::OrderId;
use crate::address::Address;
use crate::info::orders;

const CLOID: &str = "0x00000000000000000000000000000001";

/// A market whose mark price hardly moves, and whose own traders hardly trade.
fn calm() -> Market {
    Market::new(&MarketConfig { diffs_per_block: 1, ..MarketConfig::default() })
}

fn limit(is_buy: bool, price: &str, size: &str) -> Value {
    order(1, is_buy, price, size, "Gtc")["orders"][0].take()
}

/// Sells ETH, to close a long.
fn trigger(tpsl: &str, price: &str, size: &str) -> Value {
    let kind = json!({"trigger": {"isMarket": true, "triggerPx": price, "tpsl": tpsl}});
    json!({"a": 1, "b": false, "p": price, "s": size, "r": true, "t": kind})
}

fn place(market: &mut Market, user: Address, grouping: &str, orders: &[Value]) -> Value {
    let action = json!({"type": "order", "orders": orders, "grouping": grouping});
    respond(market, user, action).unwrap()["data"]["statuses"].take()
}

fn status(market: &Market, id: &Value) -> Value {
    let id: OrderId = serde_json::from_value(id.clone()).unwrap();
    orders::status(market, ALICE, id)["order"]["status"].take()
}

fn open_types(market: &Market) -> Vec<Value> {
    items(&about(market, "frontendOpenOrders", ALICE)).iter().map(|order| order["orderType"].clone()).collect()
}

fn position(market: &Market) -> Value {
    about(market, "clearinghouseState", ALICE)["assetPositions"][0]["position"].clone()
}

fn wait_until(market: &mut Market, is_done: impl Fn(&Market) -> bool) {
    for _ in 0..20_000 {
        if is_done(market) {
            return;
        }
        market.next_block(market.time_ms() + 1);
    }
    panic!("it never happened");
}

#[test]
fn a_modification_replaces_an_order_named_by_oid_or_cloid() {
    let mut market = calm();
    let first = place(&mut market, ALICE, "na", &[limit(true, "1100", "0.2")])[0]["resting"]["oid"].take();
    let mut named = limit(true, "1105", "0.1");
    named["c"] = json!(CLOID);
    let batch = |oid: &Value, order: &Value| json!({"type": "batchModify", "modifies": [{"oid": oid, "order": order}]});
    assert!(act(&mut market, BOB, batch(&first, &named)).0["error"].is_string());
    assert!(act(&mut market, ALICE, batch(&first, &limit(true, "x", "1"))).0["error"].is_string());
    assert_eq!(status(&market, &first), "open");

    assert_eq!(act(&mut market, ALICE, batch(&first, &named)).0["resting"]["cloid"], CLOID);
    assert_eq!([status(&market, &first), status(&market, &json!(CLOID))], ["canceled", "open"]);
    let single = json!({"type": "modify", "oid": CLOID, "order": limit(true, "1110", "0.3")});
    assert_eq!(respond(&mut market, ALICE, single.clone()), Ok(json!({"type": "default"})));
    assert!(respond(&mut market, ALICE, single).unwrap_err().starts_with("Cannot modify"));
    let open = about(&market, "openOrders", ALICE);
    assert!(items(&open).len() == 1 && open[0]["limitPx"] == "1110.0" && open[0]["sz"] == "0.3");
    assert_eq!(orders::status(&market, BOB, OrderId::Oid(first.as_u64().unwrap())), json!({"status": "unknownOid"}));
}

#[test]
fn a_stop_waits_for_the_mark_price_and_closes_no_more_than_is_held() {
    let mut market = calm();
    place(&mut market, ALICE, "na", &[limit(true, "3100", "0.02")]);
    let stops = place(&mut market, ALICE, "na", &[trigger("sl", "2000", "5"), trigger("sl", "3050", "5")]);
    let [far, passed] = [0, 1].map(|index| &stops[index]["resting"]["oid"]);
    wait_until(&mut market, |market| status(market, passed) == "filled");
    assert_eq!(position(&market), Value::Null);
    blocks(&mut market, 500);
    assert_eq!(status(&market, far), "open");
    assert_eq!(act(&mut market, ALICE, json!({"type": "cancel", "cancels": [{"a": 1, "o": far}]})).0, "success");
}

#[test]
fn children_wait_for_their_parent_and_go_with_it() {
    let mut market = calm();
    let group = [limit(true, "1100", "0.02"), trigger("tp", "3500", "0.02"), trigger("sl", "1000", "0.02")];
    let statuses = place(&mut market, ALICE, "normalTpsl", &group);
    assert_eq!([&statuses[1], &statuses[2]], ["waitingForFill"; 2]);
    let resting = market.resting("ETH").concat().into_iter().find(|entry| entry[0] == json!(ALICE)).unwrap();
    assert_eq!(resting[1]["children"][1]["triggerCondition"], "Price below 1000");

    let cancel = json!({"type": "cancel", "cancels": [{"a": 1, "o": statuses[0]["resting"]["oid"]}]});
    let (_, block) = act(&mut market, ALICE, cancel);
    assert_eq!(events(&block, Stream::OrderStatuses)[0]["order"], resting[1]);
    assert!(open_types(&market).is_empty() && market.coin("ETH").unwrap().children.is_empty());

    let refused = place(&mut market, ALICE, "normalTpsl", &[group[0].clone(), group[0].clone()]);
    assert!(items(&refused).len() == 1 && refused[0]["error"].is_string() && open_types(&market).is_empty());
}

#[test]
fn a_filled_parent_places_its_children_and_one_cancels_the_other() {
    let mut market = Market::new(&MarketConfig::default());
    let group = [limit(true, "3100", "0.02"), trigger("tp", "3000.5", "0.02"), trigger("sl", "2999.5", "0.02")];
    let statuses = place(&mut market, ALICE, "normalTpsl", &group);
    assert!(statuses[0]["filled"].is_object() && statuses[1] == "waitingForTrigger");
    assert_eq!(open_types(&market), ["Stop Market", "Take Profit Market"]);
    let children = about(&market, "openOrders", ALICE);
    wait_until(&mut market, |market| open_types(market).is_empty());
    let mut endings = [0, 1].map(|index| status(&market, &children[index]["oid"]).to_string());
    endings.sort();
    assert_eq!(endings, [r#""filled""#, r#""siblingFilledCanceled""#]);
}

#[test]
fn a_positions_stop_of_size_zero_closes_all_of_it() {
    let mut market = calm();
    assert!(place(&mut market, ALICE, "na", &[trigger("sl", "3050", "0")])[0]["error"].is_string());
    place(&mut market, ALICE, "na", &[limit(true, "3100", "0.07")]);
    assert_eq!(position(&market)["szi"], "0.07");
    assert_eq!(place(&mut market, ALICE, "positionTpsl", &[trigger("sl", "3050", "0")])[0], "waitingForTrigger");
    wait_until(&mut market, |market| position(market).is_null());
}

#[test]
fn a_resting_reduce_only_order_is_cancelled_once_there_is_nothing_to_reduce() {
    let mut market = calm();
    place(&mut market, ALICE, "na", &[limit(true, "3100", "0.02")]);
    let mut exit = limit(false, "3003", "0.02");
    exit["r"] = json!(true);
    let exit = place(&mut market, ALICE, "na", &[exit])[0]["resting"]["oid"].take();
    place(&mut market, ALICE, "na", &[limit(false, "2900", "0.02")]);
    place(&mut market, BOB, "na", &[limit(true, "3004", "300")]);
    assert_eq!((status(&market, &exit), position(&market)), (json!("reduceOnlyCanceled"), Value::Null));
}

#[test]
fn leverage_and_added_margin_show_in_the_account() {
    let mut market = calm();
    let leverage = |is_cross, leverage: i64| json!({"type": "updateLeverage", "asset": 1, "isCross": is_cross, "leverage": leverage});
    let margin = |micros: i64| json!({"type": "updateIsolatedMargin", "asset": 1, "isBuy": true, "ntli": micros});
    respond(&mut market, ALICE, leverage(true, 5)).unwrap();
    place(&mut market, ALICE, "na", &[limit(true, "3100", "0.1")]);
    assert_eq!(position(&market)["leverage"], json!({"type": "cross", "value": 5}));
    assert_eq!(
        number(&position(&market)["marginUsed"]) * Decimal::from(5),
        number(&position(&market)["positionValue"])
    );
    for refused in [leverage(true, 0), leverage(true, 26), margin(1)] {
        assert!(respond(&mut market, ALICE, refused).is_err());
    }

    respond(&mut market, ALICE, leverage(false, 10)).unwrap();
    let before = number(&position(&market)["leverage"]["rawUsd"]);
    respond(&mut market, ALICE, margin(2_000_000)).unwrap();
    assert_eq!(number(&position(&market)["leverage"]["rawUsd"]) - before, Decimal::TWO);
    for micros in [-2_000_001, i64::MIN, i64::MAX] {
        assert!(respond(&mut market, ALICE, margin(micros)).is_err());
    }
    let state = about(&market, "clearinghouseState", ALICE);
    let [whole, cross] = ["marginSummary", "crossMarginSummary"].map(|key| number(&state[key]["accountValue"]));
    assert_eq!(whole - cross, number(&position(&market)["marginUsed"]));
}

#[test]
fn an_outcome_can_be_bought_but_not_sold_short() {
    const YES: u64 = 100_000_020;
    let mut market = calm();
    assert_eq!(act(&mut market, ALICE, order(YES, true, "0.9", "50", "Ioc")).0["filled"]["totalSz"], "50.0");
    let balances = about(&market, "spotClearinghouseState", ALICE);
    let held = items(&balances["balances"]).last().unwrap();
    assert_eq!([&held["coin"], &held["total"]], ["+20", "50.0"]);
    for (refused, reason) in
        [(order(YES, false, "0.5", "51", "Ioc"), "Insufficient"), (order(YES, true, "1", "50", "Ioc"), "invalid price")]
    {
        assert!(act(&mut market, ALICE, refused).0["error"].as_str().unwrap().contains(reason));
    }
    assert_eq!(act(&mut market, ALICE, order(YES, false, "0.5", "50", "Ioc")).0["filled"]["totalSz"], "50.0");
}
