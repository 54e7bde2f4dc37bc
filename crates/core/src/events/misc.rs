//! Funding payments and ledger updates, from `misc_events`.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::list::read_each;
use super::user_items::UserItems;
use crate::json::put;
use crate::values::{Address, Stream, parse_time};

/// A batch of `misc_events`, by user.
pub struct Misc {
    /// Funding payments, as `userFundings` has them.
    pub fundings: Arc<UserItems>,
    /// Ledger updates, as `userNonFundingLedgerUpdates` has them.
    pub ledger: Arc<UserItems>,
    /// Whether every event could be read.
    pub is_whole: bool,
}

#[derive(Deserialize)]
struct Event<'a> {
    time: &'a str,
    hash: &'a RawValue,
    #[serde(borrow)]
    inner: &'a RawValue,
}

/// The other kinds are of no use to any channel.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Inner<'a> {
    #[serde(borrow)]
    funding: Option<Funding<'a>>,
    ledger_update: Option<LedgerUpdate<'a>>,
}

#[derive(Deserialize)]
struct Funding<'a> {
    #[serde(borrow)]
    deltas: Vec<Payment<'a>>,
}

#[derive(Deserialize)]
struct Payment<'a> {
    user: Address,
    #[serde(borrow)]
    coin: &'a RawValue,
    funding_amount: &'a RawValue,
    szi: &'a RawValue,
    funding_rate: &'a RawValue,
}

#[derive(Deserialize)]
struct LedgerUpdate<'a> {
    users: Vec<Address>,
    #[serde(borrow)]
    delta: &'a RawValue,
}

impl Misc {
    /// Events that cannot be read are logged and left out.
    pub fn parse(events: &[u8]) -> Self {
        let (mut ledger, mut is_whole) = (UserItems::default(), true);
        let fundings = UserItems::build(|fundings| {
            ledger = UserItems::build(|ledger| {
                is_whole = read_each(events, Stream::Misc, |event| read(event, fundings, ledger));
            });
        });
        Self { fundings: Arc::new(fundings), ledger: Arc::new(ledger), is_whole }
    }
}

fn read(event: &str, fundings: &mut UserItems, ledger: &mut UserItems) -> Option<()> {
    let Event { time, hash, inner } = serde_json::from_str(event).ok()?;
    if !inner.get().starts_with('{') {
        return Some(());
    }
    let (time, Inner { funding, ledger_update }) =
        (parse_time(time.as_bytes())?, serde_json::from_str(inner.get()).ok()?);
    for payment in funding.into_iter().flat_map(|funding| funding.deltas) {
        fundings.push(payment.user, |out| {
            put!(out, r#"{"time":"#, time, r#","coin":"#, payment.coin, r#","usdc":"#, payment.funding_amount);
            put!(out, r#","szi":"#, payment.szi, r#","fundingRate":"#, payment.funding_rate, r#","nSamples":null}"#);
        });
    }
    if let Some(LedgerUpdate { mut users, delta }) = ledger_update {
        users.sort_unstable();
        users.dedup();
        for user in users {
            ledger.push(user, |out| put!(out, r#"{"time":"#, time, r#","hash":"#, hash, r#","delta":"#, delta, "}"));
        }
    }
    Some(())
}
