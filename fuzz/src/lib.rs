//! What must hold of the books, whatever they were made from.

use hypergate_core::book::Books;
use hypergate_core::{Decimal, Side};
use serde_json::value::RawValue;

pub fn assert_json(text: &[u8]) {
    if let Err(error) = serde_json::from_slice::<&RawValue>(text) {
        panic!("{error} in {}", String::from_utf8_lossy(text));
    }
}

/// Each level's totals are those of its queue, no order is outside a queue, and all that would be sent is JSON.
pub fn assert_sound(books: &Books) {
    for market in books.iter() {
        let mut queued = 0;
        for side in Side::BOTH {
            for level in market.book.prices(side).map(|px| market.book.level(side, px)) {
                let orders: Vec<_> = market.book.queue(side, level.px).collect();
                assert_eq!(orders.iter().filter(|order| order.sz != Decimal::ZERO).count(), level.n as usize);
                assert_eq!(orders.iter().fold(Decimal::ZERO, |sum, order| sum + order.sz), level.sz);
                for order in &orders {
                    assert_eq!((order.side, order.px), (side, level.px));
                    let mut json = Vec::new();
                    order.put(&market.coin, &mut json);
                    assert_json(&json);
                }
                queued += orders.len();
            }
        }
        assert_eq!(queued, market.book.len());
        market.untriggered.values().for_each(|json| assert_json(json));
    }
}
