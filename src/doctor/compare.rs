//! Compares two sets of books, in every field that a client is sent and in queue order.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use hypergate_core::book::{Books, Order};
use hypergate_core::{Address, Coin, Side};

const MAX_EXAMPLES: usize = 5;
const SYSTEM_USERS: [&str; 2] =
    ["0xffffffffffffffffffffffffffffffffffffffff", "0xfefefefefefefefefefefefefefefefefefefefe"];

#[derive(Default)]
pub struct Differences {
    pub count: usize,
    examples: Vec<String>,
}

/// An order as a client would get it.
#[derive(PartialEq, Eq)]
struct Shown {
    json: Vec<u8>,
    /// The order before it at the same price. Unlike a position, this stays when another order is missing.
    behind: Option<u64>,
}

impl Differences {
    pub fn between(ours: &Books, theirs: &Books) -> Self {
        let mut differences = Self::default();
        let coins: BTreeSet<&Coin> = ours.iter().chain(theirs.iter()).map(|market| &market.coin).collect();
        for coin in coins {
            let (ours, theirs) = (orders(ours, coin), orders(theirs, coin));
            let oids: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
            for oid in oids.into_iter().filter(|oid| ours.get(oid) != theirs.get(oid)) {
                differences.count += 1;
                if differences.examples.len() < MAX_EXAMPLES {
                    let (ours, theirs) = (describe(ours.get(oid)), describe(theirs.get(oid)));
                    differences.examples.push(format!("order {oid} of {coin:?}\n    ours: {ours}\n    node: {theirs}"));
                }
            }
        }
        differences
    }
}

impl fmt::Display for Differences {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.count)?;
        self.examples.iter().try_for_each(|example| write!(f, "\n  {example}"))
    }
}

/// The resting and the untriggered ones, by oid.
fn orders(books: &Books, coin: &Coin) -> BTreeMap<u64, Shown> {
    let Some(market) = books.get(coin) else { return BTreeMap::new() };
    let untriggered = market.untriggered.iter().map(|(&oid, json)| (oid, Shown { json: json.to_vec(), behind: None }));
    let mut orders: BTreeMap<_, _> = untriggered.collect();
    for side in Side::BOTH {
        for px in market.book.prices(side) {
            let mut previous = None;
            for order in market.book.queue(side, px) {
                orders
                    .insert(order.oid, Shown { json: known_fields(order, coin), behind: previous.replace(order.oid) });
            }
        }
    }
    orders
}

/// The system's own orders get no status, so the files hold no more of them than their diffs do.
fn known_fields(order: &Order, coin: &Coin) -> Vec<u8> {
    let mut json = Vec::new();
    if SYSTEM_USERS.iter().any(|user| Address::parse(user.as_bytes()) == Some(order.user)) {
        Order::new(order.oid, order.user, order.side, order.px, order.sz, 0).put(coin, &mut json);
    } else {
        order.put(coin, &mut json);
    }
    json
}

fn describe(order: Option<&Shown>) -> String {
    let Some(Shown { json, behind }) = order else { return "absent".into() };
    let place = behind.map(|oid| format!(", behind order {oid}")).unwrap_or_default();
    format!("{}{place}", String::from_utf8_lossy(json).replace(char::is_control, " "))
}
