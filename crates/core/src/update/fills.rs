//! A block's fills, and the trades that they make.

use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};

use super::groups::Groups;
use super::parsed::ParsedFills;
use crate::book::complement;
use crate::events::Fill;
use crate::put;
use crate::values::{Address, Batch, Coin, Decimal, Height, Side, Stamp};

/// One batch of fills.
pub struct Fills {
    /// Their block.
    pub stamp: Stamp,
    /// Whether every fill could be read.
    pub is_whole: bool,
    fills: ParsedFills,
    /// So many of those were told before, and are here only to complete their trades.
    repeated: usize,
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
    /// Either side's fill, for the size, the time and the ids. It may be of an outcome's other coin.
    pub fill: &'a Fill<'a>,
    /// The price.
    pub px: Decimal,
    /// The side of the order that crossed the book.
    pub taker: Side,
    /// Buyer and seller. An outcome market's trade can have one side only, and the other is then the zero address.
    pub users: [Address; 2],
}

/// A [`Trade`], with its fill's position in place of a reference.
#[derive(Clone)]
struct Match {
    position: usize,
    coin: Coin,
    px: Decimal,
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

/// The fills in a block's parts whose trades wait for their second one.
#[derive(Default)]
pub struct Unpaired {
    text: Vec<u8>,
    count: usize,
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
            found.has_both_sides() || halves.trades.insert((found.coin.clone(), all[found.position].tid))
        });
        Self::new(batch.stamp, fills, is_whole, matches)
    }

    /// Reads a part of a block. A trade with one fill is held back for a later part, unless this `is_last`.
    pub(crate) fn parse_early(stamp: Stamp, before: &Unpaired, text: &[u8], is_last: bool) -> (Self, Unpaired) {
        let (fills, is_whole) = ParsedFills::parse(&[&before.text, text].concat().into());
        let all = fills.borrow_dependent();
        let (matches, waiting): (Vec<_>, Vec<_>) = pair(all).into_iter().partition(|it| is_last || it.has_both_sides());
        let unpaired = Unpaired { text: write(waiting.iter().map(|half| &all[half.position])), count: waiting.len() };
        (Self { repeated: before.count.min(all.len()), ..Self::new(stamp, fills, is_whole, matches) }, unpaired)
    }

    /// The text of all but the first `count`.
    pub(crate) fn text_from(&self, count: usize) -> Vec<u8> {
        write(self.all().iter().skip(count))
    }

    fn new(stamp: Stamp, fills: ParsedFills, is_whole: bool, matches: Vec<Match>) -> Self {
        let matches_by_coin = Groups::new(matches.iter().map(|found| Some(found.coin.clone())));
        Self {
            stamp,
            is_whole,
            fills,
            repeated: 0,
            matches,
            matches_by_coin,
            by_coin: OnceLock::new(),
            by_user: OnceLock::new(),
            by_builder: OnceLock::new(),
        }
    }

    /// In the node's order.
    pub fn all(&self) -> &[Fill<'_>] {
        &self.fills.borrow_dependent()[self.repeated..]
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

    /// The first coin with a fill or a trade that does not sort before `from`.
    pub fn first_coin_from(&self, from: &Coin) -> Option<&Coin> {
        [self.by_coin(), &self.matches_by_coin].into_iter().filter_map(|coins| coins.first_key_from(from)).min()
    }

    /// One coin's trades, in the order of their first fills.
    pub fn trades(&self, coin: &Coin) -> impl ExactSizeIterator<Item = Trade<'_>> + use<'_> {
        self.matches_by_coin.get(coin).iter().map(|&at| {
            let Match { position, px, taker, users, .. } = self.matches[at as usize];
            Trade { fill: &self.fills.borrow_dependent()[position], px, taker, users }
        })
    }

    /// About how much memory it keeps alive.
    pub fn bytes(&self) -> usize {
        self.fills.borrow_owner().len() + size_of_val(self.all())
    }
}

fn write<'a>(fills: impl Iterator<Item = &'a Fill<'a>>) -> Vec<u8> {
    let mut text = Vec::new();
    fills.for_each(|fill| put!(&mut text, "[[", fill.user, ",", fill.json, "]]\n"));
    text
}

impl Match {
    fn has_both_sides(&self) -> bool {
        !self.users.contains(&Address::default())
    }

    /// The same trade in an outcome's other coin. One with a single fill has its other fill there already.
    fn complement(&self) -> Option<Self> {
        let coin = self.coin.complement().filter(|_| self.has_both_sides())?;
        let (taker, px) = complement(self.taker, self.px)?;
        let [buyer, seller] = self.users;
        Some(Self { position: self.position, coin, px, taker, users: [seller, buyer] })
    }
}

fn pair(fills: &[Fill]) -> Vec<Match> {
    let mut matches = Vec::new();
    let mut places = HashMap::default();
    for (position, fill) in fills.iter().enumerate().filter(|(_, fill)| fill.is_trade) {
        let place = *places.entry((&fill.coin, fill.tid)).or_insert_with(|| {
            // Until a fill says that it crossed, the side that has not been seen is taken for the taker.
            let taker = fill.side.opposite();
            matches.push(Match { position, coin: fill.coin.clone(), px: fill.px, taker, users: Default::default() });
            matches.len() - 1
        });
        matches[place].users[fill.side as usize] = fill.user;
        if fill.crossed {
            matches[place].taker = fill.side;
        }
    }

    let is_new = |other: &Match| !places.contains_key(&(&other.coin, fills[other.position].tid));
    let complements: Vec<_> = matches.iter().filter_map(Match::complement).filter(is_new).collect();
    matches.extend(complements);
    matches.sort_by_key(|found| found.position);
    matches
}
