//! The `liquidation` of `userEvents`. A ledger event has its amounts, and only the block's fills say who took it over.

use hypergate_core::Address;
use hypergate_core::events::Fill;
use hypergate_core::update::{Fills, MiscEvents};
use serde_json::{Value, json};

use crate::aggregate::{number, spell};

/// One for each of the user's ledger updates that is a liquidation.
pub fn find(user: Address, misc: &MiscEvents, fills: Option<&Fills>) -> Vec<Value> {
    let updates = misc.parsed().ledger.of(user).filter_map(|update| serde_json::from_slice::<Value>(update).ok());
    let liquidations = updates.filter(|update| update["delta"]["type"] == "liquidation");
    liquidations.map(|update| describe(user, &update, fills.map_or(&[], Fills::all))).collect()
}

fn describe(user: Address, update: &Value, fills: &[Fill]) -> Value {
    let liquidated_in = |fill: &Fill| fill.liquidation?.liquidated_user;
    let own = || fills.iter().filter(|fill| fill.user == user && fill.liquidation.is_some());
    let hash = update["hash"].to_string();
    let first = own().find(|fill| fill.hash == hash).or_else(|| own().next());

    let liquidated = first.and_then(liquidated_in).unwrap_or(user);
    let related = || fills.iter().filter(|fill| liquidated_in(fill) == Some(liquidated));
    let liquidator = related().map(|fill| fill.user).find(|&other| other != liquidated);
    let notional = || {
        let amount =
            |fill: &Fill| number(&fill.px.to_string().into())?.checked_mul(number(&fill.sz.to_string().into())?);
        let amounts = related().filter(|fill| fill.user == liquidated).filter_map(amount);
        spell(amounts.fold(rust_decimal::Decimal::ZERO, rust_decimal::Decimal::saturating_add))
    };

    let delta = &update["delta"];
    json!({
        "lid": first.map_or(0, |fill| fill.tid),
        "liquidator": liquidator.unwrap_or_default(),
        "liquidated_user": liquidated,
        "liquidated_ntl_pos": delta.get("liquidatedNtlPos").cloned().unwrap_or_else(notional),
        "liquidated_account_value": delta["accountValue"],
    })
}
