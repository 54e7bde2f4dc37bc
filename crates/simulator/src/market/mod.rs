//! The synthetic market. It does no I/O and reads no clock.

mod actions;
mod booking;
mod coin;
mod demo;
mod desk;
mod drafting;
mod dust;
mod flow;
mod inbox;
mod ledger;
mod margin;
mod matching;
mod mempool;
mod oddities;
mod oracle;
mod order_log;
mod outcomes;
mod placing;
mod tpsl;
mod triggers;
mod twap;
mod vaults;
mod wallets;

use std::collections::VecDeque;

use fastrand::Rng;
use serde_json::Value;

pub(super) use self::coin::Coin;
use self::desk::{Desk, Ids};
use self::inbox::Inbox;
use self::oracle::ORACLE_INTERVAL_MS;
use self::order_log::OrderLog;
use self::wallets::Wallets;
use super::block::{Block, Stream, millis};
use super::book::Handle;
use super::config::MarketConfig;
use super::listing::{FIRST_OUTCOME_RANK, Listing, Venue};
use super::order::Side;
use super::outcome::{QUESTION_COINS, Question};
use super::trader::Trader;
use super::twap::Twap;

/// The timestamp of the orders that a new market starts with: 2025-01-01.
const GENESIS_MS: u64 = 1_735_689_600_000;
/// One block in this many is empty in every stream.
const EMPTY_BLOCK_ODDS: u32 = 20;

pub struct Market {
    config: MarketConfig,
    rng: Rng,
    height: u64,
    time_ms: u64,
    /// The time of the last block that was not empty. Timed events that an empty block misses wait for the next.
    last_active_ms: Option<u64>,
    ids: Ids,
    coins: Vec<Coin>,
    /// The running sum of the coins' weights, for drawing busy coins more often.
    cumulative_weights: Vec<u64>,
    wallets: Wallets,
    twaps: Vec<Twap>,
    /// The demo user's orders, oldest first, each with its coin.
    demo_orders: VecDeque<(usize, Handle)>,
    inbox: Inbox,
    order_log: OrderLog,
    /// What the outcome coins are about, if the market has room for them.
    question: Option<Question>,
}

impl Market {
    /// A setting that [`MarketConfig::validate`] refuses is taken as the nearest that it accepts.
    pub fn new(config: &MarketConfig) -> Self {
        let config = config.clamped();
        let mut total_weight = 0;
        // This curve gives BTC its mainnet share: just under a tenth of the orders in 1,200 books.
        let cumulative_weights: Vec<u64> = (0..config.coins as u64)
            .map(|rank| {
                total_weight += 1_000_000_000 / (2 * rank + 3);
                total_weight
            })
            .collect();
        let question = (config.coins >= FIRST_OUTCOME_RANK + QUESTION_COINS).then_some(Question::FIRST);
        let mut outcome_listings = question.into_iter().flat_map(Question::listings);
        let mut allotted = 0;
        let coins = cumulative_weights.iter().enumerate().map(|(rank, weight)| {
            let orders = (config.orders as u64 * weight).div_ceil(total_weight) as usize - allotted;
            allotted += orders;
            let outcome = if rank < FIRST_OUTCOME_RANK { None } else { outcome_listings.next() };
            Coin::new(rank, outcome.unwrap_or_else(|| Listing::ranked(rank)), orders)
        });
        let mut market = Self {
            rng: Rng::with_seed(config.seed),
            height: config.first_height - 1,
            time_ms: GENESIS_MS,
            last_active_ms: None,
            ids: Ids::default(),
            coins: coins.collect(),
            cumulative_weights,
            wallets: Wallets::default(),
            twaps: Vec::new(),
            demo_orders: VecDeque::new(),
            inbox: Inbox::default(),
            order_log: OrderLog::default(),
            question,
            config,
        };
        let mut genesis = Block::new(market.height, GENESIS_MS);
        for coin in 0..market.coins.len() {
            market.desk(coin, &mut genesis).stock();
        }
        market
    }

    /// The height of the last block applied.
    pub fn height(&self) -> u64 {
        self.height
    }

    /// Busiest first.
    pub fn coins(&self) -> impl Iterator<Item = &str> {
        self.coins.iter().map(|coin| coin.listing.name.as_str())
    }

    /// Makes the next block and applies it.
    pub fn next_block(&mut self, time_ms: u64) -> Block {
        self.height += 1;
        self.time_ms = time_ms;
        let mut block = Block::new(self.height, time_ms);
        if self.rng.u32(..EMPTY_BLOCK_ODDS) == 0 && self.inbox.is_empty() {
            return block;
        }
        let previous_ms = self.last_active_ms.replace(time_ms);
        let turned = |period_ms: u64| previous_ms.map(|previous_ms| previous_ms / period_ms != time_ms / period_ms);
        let load_percent = self.rng.usize(50..=150);

        self.apply_actions(&mut block);
        let diffs = (self.config.diffs_per_block * load_percent).div_ceil(100);
        while block.event_count(Stream::BookDiffs) < diffs {
            self.random_desk(&mut block).act();
        }
        if turned(1_000).unwrap_or(true) {
            self.play_demo_user(&mut block);
            self.run_twaps(&mut block);
            let trader = Trader::ordinary(self.rng.usize(..));
            self.move_money(trader, &mut block);
            if self.rng.u32(..10) == 0 {
                self.stake(trader, &mut block);
            }
            self.play_oddities(&mut block);
        }
        if turned(millis(self.config.settlement_interval)).unwrap_or(false) {
            self.settle_question(&mut block);
        }
        if turned(millis(self.config.funding_interval)).unwrap_or(false) {
            self.pay_funding(&mut block);
        }
        if turned(ORACLE_INTERVAL_MS).unwrap_or(true) {
            self.set_oracle_prices(&mut block);
        }
        let statuses = self.config.statuses_per_block * load_percent / 100;
        while block.event_count(Stream::OrderStatuses) < statuses {
            let mut desk = self.random_desk(&mut block);
            let trader = desk.regular();
            desk.reject(trader);
        }
        block
    }

    /// A coin's bids and asks as in a snapshot: best first, in queue order, each `[user, order]`.
    pub fn resting(&self, coin: &str) -> [Vec<Value>; 2] {
        let Some(coin) = self.coin(coin) else { return Default::default() };
        [Side::Bid, Side::Ask].map(|side| {
            let entries = coin.book.orders(side).map(|order| {
                let mut json = Vec::new();
                order.put_with_user(&coin.listing, coin.children_of(order), &mut json);
                serde_json::from_slice(&json).unwrap_or_default()
            });
            entries.collect()
        })
    }

    pub(super) fn time_ms(&self) -> u64 {
        self.time_ms
    }

    pub(super) fn coin_states(&self) -> &[Coin] {
        &self.coins
    }

    /// The least busy that is no outcome. The first coin never is one.
    pub(super) fn smallest_coin(&self) -> &Listing {
        &self.coins.iter().rfind(|coin| coin.listing.venue != Venue::Outcome).unwrap_or(&self.coins[0]).listing
    }

    pub(super) fn question(&self) -> Option<Question> {
        self.question
    }

    pub(super) fn order_log(&self) -> &OrderLog {
        &self.order_log
    }

    pub(super) fn coin(&self, name: &str) -> Option<&Coin> {
        self.coins.iter().find(|coin| coin.listing.name == name)
    }

    /// In micro-dollars.
    pub(super) fn cash(&self, trader: Trader, venue: Venue) -> i64 {
        self.wallets.balance(trader, venue)
    }

    fn random_coin(&mut self) -> usize {
        let draw = self.rng.u64(..self.cumulative_weights.last().copied().unwrap_or(1));
        self.cumulative_weights.partition_point(|&weight| weight <= draw)
    }

    fn random_desk<'a>(&'a mut self, block: &'a mut Block) -> Desk<'a> {
        let coin = self.random_coin();
        self.desk(coin, block)
    }

    fn desk<'a>(&'a mut self, rank: usize, block: &'a mut Block) -> Desk<'a> {
        let (before, rest) = self.coins.split_at_mut(rank);
        let (coin, after) = rest.split_at_mut(1);
        let twin = match coin[0].listing.venue {
            Venue::Outcome if coin[0].listing.is_yes() => after.first_mut(),
            Venue::Outcome => before.last_mut(),
            _ => None,
        };
        let Self { rng, ids, wallets, order_log, .. } = self;
        Desk { coin: &mut coin[0], twin, block, rng, ids, wallets, order_log }
    }
}
