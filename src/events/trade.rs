use foldhash::HashMap;

use super::fill::Fill;
use crate::domain::json::{Put, put};
use crate::domain::{Address, Side};

/// The fills of one block that share a coin and a `tid`.
pub struct Trade<'a> {
    /// Either side's: they agree on all but the side.
    pub fill: &'a Fill<'a>,
    taker: Side,
    /// Buyer and seller. An outcome market's trade can have one side only, and the other is then the zero address.
    users: [Address; 2],
}

impl<'a> Trade<'a> {
    /// In the order of their first fills.
    pub fn pair(fills: &'a [Fill<'a>]) -> Vec<Self> {
        let (mut trades, mut places) = (Vec::new(), HashMap::default());
        for fill in fills {
            let place = *places.entry((&fill.coin, fill.tid)).or_insert_with(|| {
                let other_side = if fill.side == Side::Bid { Side::Ask } else { Side::Bid };
                trades.push(Self { fill, taker: other_side, users: Default::default() });
                trades.len() - 1
            });
            trades[place].users[fill.side as usize] = fill.user;
            if fill.crossed {
                trades[place].taker = fill.side;
            }
        }
        trades
    }
}

impl Put for Trade<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        let (Fill { coin, px, sz, time, hash, tid, .. }, [buyer, seller]) = (self.fill, self.users);
        put!(
            out,
            r#"{"coin":"#,
            coin,
            r#","side":"#,
            self.taker,
            r#","px":"#,
            px,
            r#","sz":"#,
            sz,
            r#","time":"#,
            time
        );
        put!(out, r#","hash":"#, hash, r#","tid":"#, tid, r#","users":["#, buyer, ",", seller, "]}");
    }
}
