use serde::Deserialize;
use serde_json::json;

use super::*;
use crate::action::{Action, ActionResult, SignedAction};
use crate::address::{Address, HexId};
use crate::info::query;
use crate::trader::Trader;

pub const ALICE: Address = HexId([0xa1; 20]);
pub const BOB: Address = HexId([0xb0; 20]);
const NOBODY: Address = HexId([0xcc; 20]);

fn signed(signers: [Address; 2], nonce: u64, action: Value) -> SignedAction {
    SignedAction { action: Action::deserialize(action).unwrap(), nonce, expires_after: None, signers }
}

fn run(market: &mut Market, action: SignedAction) -> (ActionResult, Block) {
    let mut result = market.enqueue(action).unwrap();
    assert!(result.try_recv().is_err());
    let block = market.next_block(market.time_ms() + BLOCK_MS);
    (result.try_recv().unwrap(), block)
}

pub fn respond(market: &mut Market, user: Address, action: Value) -> ActionResult {
    run(market, signed([user, NOBODY], market.height(), action)).0
}

/// The action's first status, and its block.
pub fn act(market: &mut Market, user: Address, action: Value) -> (Value, Block) {
    let (result, block) = run(market, signed([user, NOBODY], market.height(), action));
    (result.unwrap()["data"]["statuses"][0].take(), block)
}

pub fn order(asset: u64, is_buy: bool, price: &str, size: &str, tif: &str) -> Value {
    let order = json!({"a": asset, "b": is_buy, "p": price, "s": size, "r": false, "t": {"limit": {"tif": tif}}});
    json!({"type": "order", "orders": [order], "grouping": "na"})
}

fn bid() -> Value {
    order(0, true, "60000", "0.001", "Gtc")
}

pub fn about(market: &Market, kind: &str, user: Address) -> Value {
    query::answer(market, &json!({"type": kind, "user": user})).unwrap()
}

#[test]
fn an_order_rests_until_its_owner_cancels_it() {
    let mut market = Market::new(&small(1));
    for (asset, coin, price, size) in [
        (1, "ETH", "1500.5", "0.01"),
        (110_000, "xyz:XYZ100", "15000.0", "0.01"),
        (10_000, "PURR/USDC", "0.1", "200"),
        (10_107, "@107", "20.25", "1"),
    ] {
        let (status, block) = act(&mut market, ALICE, order(asset, true, price, size, "Alo"));
        let oid = &status["resting"]["oid"];
        let diff = &events(&block, Stream::BookDiffs)[0];
        assert_eq!(
            [&diff["oid"], &diff["user"], &diff["coin"], &diff["px"]],
            [oid, &json!(ALICE), &json!(coin), &json!(price)]
        );
        assert_eq!(&events(&block, Stream::OrderStatuses)[0]["order"]["oid"], oid);
        blocks(&mut market, 300);
        let cancel = json!({"type": "cancel", "cancels": [{"a": asset, "o": oid}]});
        assert!(act(&mut market, BOB, cancel.clone()).0["error"].is_string());
        let (status, block) = act(&mut market, ALICE, cancel.clone());
        assert_eq!(status, "success");
        assert_eq!(events(&block, Stream::BookDiffs)[0]["raw_book_diff"], "remove");
        assert!(act(&mut market, ALICE, cancel).0["error"].is_string());
    }
}

#[test]
fn a_trade_opens_a_position_and_reduce_only_closes_no_more() {
    let mut market = Market::new(&small(1));
    let (status, block) = act(&mut market, ALICE, order(0, true, "84000", "0.0002", "Ioc"));
    let fill = &events(&block, Stream::Fills)[0];
    assert_eq!((&fill[0], &fill[1]["oid"]), (&json!(ALICE), &status["filled"]["oid"]));
    assert_eq!((&status["filled"]["totalSz"], &status["filled"]["avgPx"]), (&json!("0.0002"), &fill[1]["px"]));
    assert_eq!(about(&market, "clearinghouseState", ALICE)["assetPositions"][0]["position"]["szi"], "0.0002");

    let mut close = order(0, false, "76000", "5", "Ioc");
    close["orders"][0]["r"] = json!(true);
    assert_eq!(act(&mut market, ALICE, close.clone()).0["filled"]["totalSz"], "0.0002");
    assert!(act(&mut market, ALICE, close).0["error"].as_str().unwrap().starts_with("Reduce only"));
}

#[test]
fn a_bad_order_is_told_why() {
    let mut market = Market::new(&small(1));
    let mut cases = vec![
        (order(0, true, "84000", "0.001", "Alo"), "Post only"),
        (order(0, true, "60000", "0.001", "Ioc"), "could not immediately match"),
        (order(0, true, "60000", "0.0001", "Gtc"), "minimum value"),
        (order(0, false, "99000", "92233720368547", "Gtc"), "Insufficient margin"),
        (order(1, false, "10000.5", "1", "Gtc"), "invalid price"),
        (order(10_001, true, "1", "100", "Gtc"), "Invalid asset"),
        (order(u64::MAX, true, "1", "100", "Gtc"), "Invalid asset"),
    ];
    for bad in ["", ".", "0", "-1", "+1", "1e3", "1.2.3", "0.000001", "é", "99999999999999999999"] {
        cases.push((order(0, true, bad, "1", "Gtc"), "invalid price"));
        cases.push((order(0, true, "60000", bad, "Gtc"), "invalid size"));
    }
    for (action, reason) in cases {
        let (status, _) = act(&mut market, ALICE, action.clone());
        assert!(status["error"].as_str().is_some_and(|error| error.contains(reason)), "{action} got {status}");
    }
    assert_eq!(about(&market, "openOrders", ALICE), json!([]));
}

#[test]
fn a_known_signer_wins_and_an_action_runs_once_and_in_time() {
    let mut market = Market::new(&small(1));
    run(&mut market, signed([ALICE, NOBODY], 1, bid())).0.unwrap();
    run(&mut market, signed([NOBODY, ALICE], 2, bid())).0.unwrap();
    assert!(run(&mut market, signed([ALICE, NOBODY], 2, bid())).0.unwrap_err().contains("duplicate"));
    let late = SignedAction { expires_after: Some(1), ..signed([ALICE, NOBODY], 3, bid()) };
    assert!(run(&mut market, late).0.unwrap_err().contains("expired"));
    assert_eq!(items(&about(&market, "openOrders", ALICE)).len(), 2);
    assert_eq!(about(&market, "userRole", NOBODY)["role"], "missing");
}

#[test]
fn orders_accounts_and_the_queue_are_bounded() {
    let mut market = Market::new(&small(1));
    let queued = (0..1_000).filter(|&nonce| market.enqueue(signed([ALICE, NOBODY], nonce, bid())).is_ok());
    assert_eq!(queued.count(), 256);
    market.next_block(START_MS);
    assert_eq!(items(&about(&market, "openOrders", ALICE)).len(), 200);
    assert!(run(&mut market, signed([ALICE, NOBODY], 0, bid())).0.unwrap_err().contains("too low"));

    let admitted = (0..300_u16).filter(|number| {
        let mut guest = BOB;
        guest.0[..2].copy_from_slice(&number.to_be_bytes());
        run(&mut market, signed([guest, NOBODY], 1, order(0, true, "84000", "0.0002", "Ioc"))).0.is_ok()
    });
    assert_eq!(admitted.count(), Trader::MAX_GUESTS - 1);
}
