//! One hub's copy of the price levels that its subscribers watch.
//!
//! A hub cannot read the books, which belong to another thread and may be blocks ahead. So it starts from a view, and
//! applies each block's changes. The first hub to need a coin's next version makes it, and the others share it.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::book::Lease;
use hypergate_core::update::CoinDiffs;
use hypergate_core::{Coin, MarketType};

use crate::coins::Coins;
use crate::levels::{BookLevels, Levels};
use crate::publication::Publication;

const MARKET_TYPES: [MarketType; 3] = [MarketType::Perp, MarketType::Spot, MarketType::Outcome];

#[derive(Default)]
pub struct Mirror {
    /// By their markets' numbers.
    books: BTreeMap<u64, MirroredBook>,
    numbers: HashMap<Coin, u64>,
    /// For each of [`MARKET_TYPES`], held while a wildcard needs all its books.
    wildcards: [Lease; 3],
    /// The last block applied.
    block: Option<Arc<Publication>>,
    step: u64,
}

pub struct MirroredBook {
    pub book: BookLevels,
    /// The last [step](Mirror::step) that changed it, or zero.
    pub changed_at: u64,
    /// Held by those who name the coin.
    lease: Lease,
}

impl Mirror {
    /// Takes the books of a view. They are kept current for as long as the leases are held.
    pub fn add(&mut self, coins: &Coins, books: &[BookLevels]) -> Vec<Lease> {
        let mut leases = Vec::new();
        for book in books {
            let mirrored = self.entry(&book.coin, book.number);
            // The same levels as before, if it had any. Holding this copy lets later joiners share it.
            mirrored.book = book.clone();
            leases.extend((!coins.is_wildcard()).then(|| mirrored.lease.clone()));
        }
        if let Coins::Wildcard(types) = coins {
            let covered = MARKET_TYPES.into_iter().filter(|&market_type| types.includes(market_type));
            leases.extend(covered.map(|market_type| self.wildcards[market_type as usize].clone()));
        }
        leases
    }

    pub fn block(&self) -> Option<&Arc<Publication>> {
        self.block.as_ref()
    }

    /// How many blocks it has begun, or parts of blocks, which share a height.
    pub fn step(&self) -> u64 {
        self.step
    }

    pub fn get(&self, number: u64) -> Option<&MirroredBook> {
        self.books.get(&number)
    }

    /// The books whose number is at least `number`, in rising order.
    pub fn books_from(&self, number: u64) -> impl Iterator<Item = &MirroredBook> {
        self.books.range(number..).map(|(_, book)| book)
    }

    /// Begins a block. Returns its coins that must each be passed to [`apply`](Self::apply).
    pub fn begin(&mut self, block: &Arc<Publication>) -> Vec<Coin> {
        let has_wildcard = self.wildcards.iter().any(Lease::is_held);
        let Some(diffs) = block.diffs().filter(|_| has_wildcard || !self.books.is_empty()) else { return Vec::new() };
        self.block = Some(block.clone());
        self.step += 1;
        if !has_wildcard && self.books.len() < diffs.coins().len() {
            return self.numbers.keys().filter(|coin| diffs.get(coin).is_some()).cloned().collect();
        }
        let is_kept = |coin: &&Coin| self.numbers.contains_key(*coin) || self.has_wildcard_for(coin);
        diffs.coins().map(CoinDiffs::coin).filter(is_kept).cloned().collect()
    }

    pub fn apply(&mut self, coin: &Coin, block: &Publication) {
        let diffs = block.diffs().and_then(|diffs| diffs.get(coin));
        let Some(diffs) = diffs.filter(|diffs| diffs.levels_sequence().is_some()) else { return };
        // A wildcard's view has every book with orders, so one that is not here was empty.
        let step = self.step;
        let mirrored = self.entry(coin, diffs.number());
        let before = &mirrored.book.levels;
        mirrored.book.levels = block.shared(diffs.number(), || (Arc::new(before.changed(&diffs.level_changes())), 0));
        mirrored.changed_at = step;
    }

    /// Takes the book of a coin that was stale.
    pub fn replace(&mut self, book: &BookLevels) {
        if self.numbers.contains_key(&book.coin) || self.has_wildcard_for(&book.coin) {
            self.entry(&book.coin, book.number).book = book.clone();
        }
    }

    /// Whatever has not been sent of these coins' books is no longer due.
    pub fn spoil(&mut self, coins: &[Coin]) {
        for number in coins.iter().filter_map(|coin| self.numbers.get(coin)) {
            self.books.entry(*number).and_modify(|mirrored| (mirrored.changed_at, mirrored.book.is_stale) = (0, true));
        }
    }

    /// Drops the books that nobody watches any more.
    pub fn sweep(&mut self) {
        let unwatched =
            self.books.values().filter(|kept| !kept.lease.is_held() && !self.has_wildcard_for(&kept.book.coin));
        let unwatched: Vec<Coin> = unwatched.map(|kept| kept.book.coin.clone()).collect();
        self.forget(&unwatched);
        if self.books.is_empty() {
            self.numbers = HashMap::default();
            self.block = None;
        }
    }

    pub fn forget(&mut self, coins: &[Coin]) {
        for number in coins.iter().filter_map(|coin| self.numbers.remove(coin)) {
            self.books.remove(&number);
        }
    }

    fn has_wildcard_for(&self, coin: &Coin) -> bool {
        self.wildcards[coin.market_type() as usize].is_held()
    }

    fn entry(&mut self, coin: &Coin, number: u64) -> &mut MirroredBook {
        self.books.entry(number).or_insert_with(|| {
            self.numbers.insert(coin.clone(), number);
            let book = BookLevels { coin: coin.clone(), number, levels: Levels::empty(), is_stale: false };
            MirroredBook { book, changed_at: 0, lease: Lease::default() }
        })
    }
}
