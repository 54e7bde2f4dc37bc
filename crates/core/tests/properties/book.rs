//! One book against a plain list of orders, through changes that fit and changes that do not.

use fastrand::Rng;
use hypergate_core::book::{Book, Level, Order, Rounding, top_levels};
use hypergate_core::{Address, Conflict, Decimal, Side};

use super::decimals::ROUNDINGS;
use super::{for_seeds, pick};

/// Few, so that queues form, and on both sides of powers of ten.
const PRICES: [&str; 10] = ["0.5", "9.99", "9.99995", "10", "10.0001", "10.001", "10.4", "99.999", "100", "101"];
const SIZES: [&str; 4] = ["0", "0.00000001", "7.5", "9000000000000000000"];

#[derive(Clone, Copy, Debug, PartialEq)]
struct Plain {
    oid: u64,
    side: Side,
    px: Decimal,
    sz: Decimal,
}

impl Plain {
    fn random(rng: &mut Rng) -> Self {
        let [px, sz] = [pick(rng, &PRICES), pick(rng, &SIZES)].map(|text| Decimal::parse(text).unwrap());
        Self { oid: rng.u64(..120), side: pick(rng, &Side::BOTH), px, sz }
    }
}

/// In order of priority, whatever the price.
#[derive(Default)]
struct Model(Vec<Plain>);

impl Model {
    fn find(&self, like: Plain) -> Result<usize, Conflict> {
        let place = self.0.iter().position(|order| order.oid == like.oid).ok_or(Conflict::Unknown)?;
        if (self.0[place].side, self.0[place].px) == (like.side, like.px) {
            Ok(place)
        } else {
            Err(Conflict::Elsewhere)
        }
    }

    fn insert(&mut self, order: Plain, before: Option<u64>) -> Result<(), Conflict> {
        let place =
            before.map(|oid| self.find(Plain { oid, ..order }).or(Err(Conflict::NoSuchPlace(oid)))).transpose()?;
        if self.find(order) != Err(Conflict::Unknown) {
            return Err(Conflict::Duplicate);
        }
        self.0.insert(place.unwrap_or(self.0.len()), order);
        Ok(())
    }

    fn resize(&mut self, from: Plain, to: Decimal) -> Result<(), Conflict> {
        let place = self.find(from)?;
        let sz = &mut self.0[place].sz;
        if *sz != from.sz {
            return Err(Conflict::OtherSize(*sz));
        }
        *sz = to;
        Ok(())
    }

    fn orders(&self, side: Side) -> Vec<Plain> {
        let mut orders: Vec<_> = self.0.iter().copied().filter(|order| order.side == side).collect();
        orders.sort_by(|a, b| if side == Side::Bid { b.px.cmp(&a.px) } else { a.px.cmp(&b.px) });
        orders
    }

    fn levels(&self, side: Side, rounding: Option<Rounding>) -> Vec<Level> {
        let shown_at = |order: &Plain| rounding.map_or(order.px, |rounding| rounding.bucket(side, order.px));
        let total = |run: &[Plain]| Level {
            px: shown_at(&run[0]),
            sz: run.iter().fold(Decimal::ZERO, |sum, order| sum + order.sz),
            n: run.len() as u32,
        };
        let sized: Vec<_> = self.orders(side).into_iter().filter(|order| order.sz != Decimal::ZERO).collect();
        sized.chunk_by(|a, b| shown_at(a) == shown_at(b)).map(total).collect()
    }
}

fn change(book: &mut Book, model: &mut Model, rng: &mut Rng) {
    let fresh = Plain::random(rng);
    let known = rng.choice(&model.0).copied().unwrap_or(fresh);
    let misfits = [fresh, Plain { px: fresh.px, ..known }, Plain { sz: fresh.sz, ..known }];
    let order = if rng.u8(..5) == 0 { pick(rng, &misfits) } else { known };
    let Plain { oid, side, px, sz } = order;
    let level = model.levels(side, None).into_iter().find(|level| level.px == px).unwrap_or(Level::empty(px));

    let (was, expected) = match rng.u8(..10) {
        0..5 => {
            let before = rng.bool().then_some(known.oid);
            let new = Order::new(fresh.oid, Address::default(), side, px, fresh.sz, 0);
            (book.insert(new, before), model.insert(Plain { side, px, ..fresh }, before))
        }
        5..7 => {
            let resized = book.resize(oid, (Some(side), px), (Some(sz), fresh.sz));
            (resized.map(|(_, _, was)| was), model.resize(order, fresh.sz))
        }
        _ => {
            let expected = model.find(order).map(|place| _ = model.0.remove(place));
            (book.remove(oid, Some(side), px).map(|(.., was)| was), expected)
        }
    };
    assert_eq!(was, expected.map(|()| level));
}

#[test]
fn the_book_agrees_with_a_plain_list() {
    for_seeds(60, |rng| {
        let (mut book, mut model) = (Book::default(), Model::default());
        for _ in 0..300 {
            change(&mut book, &mut model, rng);
            if rng.u8(..50) == 0 {
                book = book.take_compact();
            }
            assert_eq!(book.len(), model.0.len());
            let (copy, (figures, mantissa), depth) = (book.copy(), pick(rng, &ROUNDINGS), rng.usize(1..12));
            let rounding = rng.bool().then_some(Rounding { figures, mantissa });
            for side in Side::BOTH {
                let orders = copy.orders(side).map(|&Order { oid, side, px, sz, .. }| Plain { oid, side, px, sz });
                assert_eq!(orders.collect::<Vec<_>>(), model.orders(side));
                let top = top_levels(book.levels(side), side, depth, rounding);
                assert_eq!(top, model.levels(side, rounding).into_iter().take(depth).collect::<Vec<_>>());
            }
        }
    });
}
