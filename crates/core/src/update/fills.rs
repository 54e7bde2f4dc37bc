//! A block's fills, and the trades that they make.

use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};

use super::groups::Groups;
use super::parsed::ParsedFills;
use crate::events::Fill;
use crate::values::{Address, Batch, Coin, Height, Side, Stamp};

/// One batch of fills.
pub struct Fills {
    /// Their block.
    pub stamp: Stamp,
    /// Whether every fill could be read.
    pub is_whole: bool,
    fills: ParsedFills,
    /// In the order of their first fills.
    matches: Vec<Match>,
    matches_by_coin: Groups<Coin>,
    by_coin: OnceLock<Groups<Coin>>,
    by_user: OnceLock<Groups<Address>>,
    by_builder: OnceLock<Groups<Address>>,
}

/// The fills of one block that share a coin and a `tid`.
#[derive(Clone, Copy)]
pub struct Trade<'a> {
    /// Either side's fill: the two agree on all but the side.
    pub fill: &'a Fill<'a>,
    /// The side of the order that crossed the book.
    pub taker: Side,
    /// Buyer and seller. An outcome market's trade can have one side only, and the other is then the zero address.
    pub users: [Address; 2],
}

/// A [`Trade`], with its fill's position in place of a reference.
struct Match {
    position: usize,
    taker: Side,
    users: [Address; 2],
}

/// The last block's trades that had only one fill.
///
/// In `streaming`, a block's fills can come in two batches. A trade's second fill must then not make a second trade.
#[derive(Default)]
pub struct HalfTrades {
    height: Height,
    trades: HashSet<(Coin, u64)>,
}

impl Fills {
    /// Reads a batch that has all of its block's fills. Those that cannot be read are logged and left out.
    pub fn parse(batch: &Batch) -> Self {
        Self::parse_part(batch, &mut HalfTrades::default())
    }

    pub(crate) fn parse_part(batch: &Batch, halves: &mut HalfTrades) -> Self {
        if std::mem::replace(&mut halves.height, batch.stamp.height) != batch.stamp.height {
            halves.trades.clear();
        }
        let (fills, is_whole) = ParsedFills::parse(&batch.events);
        let all = fills.borrow_dependent();
        let mut matches = pair(all);
        matches.retain(|found| {
            let fill = &all[found.position];
            !found.users.contains(&Address::default()) || halves.trades.insert((fill.coin.clone(), fill.tid))
        });
        let matches_by_coin = Groups::new(matches.iter().map(|found| Some(all[found.position].coin.clone())));
        Self {
            stamp: batch.stamp,
            is_whole,
            fills,
            matches,
            matches_by_coin,
            by_coin: OnceLock::new(),
            by_user: OnceLock::new(),
            by_builder: OnceLock::new(),
        }
    }

    /// In the node's order.
    pub fn all(&self) -> &[Fill<'_>] {
        self.fills.borrow_dependent()
    }

    /// The fills at these positions of [`all`](Self::all).
    pub fn at<'a>(&'a self, positions: &'a [u32]) -> impl ExactSizeIterator<Item = &'a Fill<'a>> + Clone {
        positions.iter().map(|&at| &self.all()[at as usize])
    }

    /// Made on first use.
    pub fn by_coin(&self) -> &Groups<Coin> {
        self.by_coin.get_or_init(|| Groups::new(self.all().iter().map(|fill| Some(fill.coin.clone()))))
    }

    /// Made on first use.
    pub fn by_user(&self) -> &Groups<Address> {
        self.by_user.get_or_init(|| Groups::new(self.all().iter().map(|fill| Some(fill.user))))
    }

    /// Made on first use.
    pub fn by_builder(&self) -> &Groups<Address> {
        self.by_builder.get_or_init(|| Groups::new(self.all().iter().map(|fill| fill.builder)))
    }

    /// The coins that have trades, sorted by name.
    pub fn traded_coins(&self) -> impl Iterator<Item = &Coin> {
        self.matches_by_coin.iter().map(|(coin, _)| coin)
    }

    /// One coin's trades, in the order of their first fills.
    pub fn trades(&self, coin: &Coin) -> impl ExactSizeIterator<Item = Trade<'_>> + use<'_> {
        self.matches_by_coin.get(coin).iter().map(|&at| {
            let Match { position, taker, users } = self.matches[at as usize];
            Trade { fill: &self.all()[position], taker, users }
        })
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.fills.borrow_owner().len() + size_of_val(self.all())
    }
}

fn pair(fills: &[Fill]) -> Vec<Match> {
    let mut matches = Vec::new();
    let mut places = HashMap::default();
    for (position, fill) in fills.iter().enumerate() {
        let place = *places.entry((&fill.coin, fill.tid)).or_insert_with(|| {
            // Until a fill says that it crossed, the side that has not been seen is taken for the taker.
            let taker = if fill.side == Side::Bid { Side::Ask } else { Side::Bid };
            matches.push(Match { position, taker, users: Default::default() });
            matches.len() - 1
        });
        matches[place].users[fill.side as usize] = fill.user;
        if fill.crossed {
            matches[place].taker = fill.side;
        }
    }
    matches
}
