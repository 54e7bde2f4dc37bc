use foldhash::{HashMap, HashSet};

use super::fill::Fill;
use crate::domain::json::{Put, put};
use crate::domain::{Address, Coin, Height, Side};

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

/// The last block's trades that had one fill. In `streaming`, a block's fills can come in two batches, and the other
/// fill must not make a second trade.
#[derive(Default)]
pub struct HalfTrades {
    height: Height,
    trades: HashSet<(Coin, u64)>,
}

impl HalfTrades {
    pub fn pair<'a>(&mut self, height: Height, fills: &'a [Fill<'a>]) -> Vec<Trade<'a>> {
        if std::mem::replace(&mut self.height, height) != height {
            self.trades.clear();
        }
        let mut trades = Trade::pair(fills);
        trades.retain(|Trade { fill, users, .. }| {
            !users.contains(&Address::default()) || self.trades.insert((fill.coin.clone(), fill.tid))
        });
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
