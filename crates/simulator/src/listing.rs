//! The coins on offer, with their ticks and lots.

use super::json::{Decimal, scramble};

/// The highest price, in ticks. Staying below it keeps every price to five significant figures.
pub const MAX_TICKS: i64 = 99_999;
/// Money is counted in millionths of a dollar.
pub const DOLLAR: i64 = 1_000_000;
/// A spot balance has this many decimals, which is more than an order's size.
pub const TOKEN_DECIMALS: u32 = 8;
/// The outcome coins follow the familiar ones.
pub const FIRST_OUTCOME_RANK: usize = FAMILIAR.len();
/// The name of the one HIP-3 dex.
pub const DEX_NAME: &str = "xyz";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Venue {
    Perp,
    DexPerp,
    Spot,
    Outcome,
}

impl Venue {
    /// The name of the dex. Spot and outcomes count as the first dex's, which has none.
    pub fn dex(self) -> &'static str {
        if self == Self::DexPerp { DEX_NAME } else { "" }
    }
}

#[derive(Clone, Debug)]
pub struct Listing {
    pub name: String,
    pub venue: Venue,
    /// The price that the market starts at and drifts around, in ticks.
    pub anchor: i64,
    pub price_decimals: u32,
    /// At most six with `price_decimals`, so that a tick times a lot is a whole number of micro-dollars.
    pub size_decimals: u32,
    pub max_leverage: i64,
}

/// Name, venue, anchor, price decimals, size decimals, leverage.
const FAMILIAR: [(&str, Venue, i64, u32, u32, i64); 13] = [
    ("BTC", Venue::Perp, 80_000, 0, 5, 40),
    ("ETH", Venue::Perp, 30_000, 1, 4, 25),
    ("PURR/USDC", Venue::Spot, 18_500, 5, 0, 1),
    ("xyz:XYZ100", Venue::DexPerp, 25_000, 0, 4, 20),
    ("@107", Venue::Spot, 42_000, 3, 2, 1),
    ("SOL", Venue::Perp, 14_500, 2, 2, 20),
    ("kPEPE", Venue::Perp, 9_800, 6, 0, 10),
    ("HYPE", Venue::Perp, 42_000, 3, 2, 10),
    ("xyz:GOLD", Venue::DexPerp, 45_000, 1, 4, 20),
    ("DOGE", Venue::Perp, 16_000, 5, 0, 10),
    ("XRP", Venue::Perp, 21_000, 4, 0, 20),
    ("AVAX", Venue::Perp, 19_000, 3, 2, 10),
    ("@1", Venue::Spot, 21_000, 3, 2, 1),
];

impl Listing {
    /// The coin of this rank, busiest first. It does not depend on the seed.
    pub fn ranked(rank: usize) -> Self {
        if let Some(&(name, venue, anchor, price_decimals, size_decimals, max_leverage)) = FAMILIAR.get(rank) {
            return Self { name: name.into(), venue, anchor, price_decimals, size_decimals, max_leverage };
        }
        let (name, venue) = match rank % 4 {
            0 => (format!("@{}", 100 + rank), Venue::Spot),
            1 => (format!("{DEX_NAME}:SIM{rank}"), Venue::DexPerp),
            _ => (format!("SIM{rank}"), Venue::Perp),
        };
        let noise = scramble(rank as u64);
        let price_decimals = 2 + (noise >> 32) as u32 % 4;
        let anchor = 12_000 + (noise % 60_000) as i64;
        Self { name, venue, anchor, price_decimals, size_decimals: 5 - price_decimals, max_leverage: 5 }
    }

    pub fn price(&self, ticks: i64) -> Decimal {
        Decimal { units: ticks, scale: self.price_decimals }
    }

    pub fn size(&self, lots: i64) -> Decimal {
        Decimal { units: lots, scale: self.size_decimals }
    }

    /// In micro-dollars.
    pub fn value(&self, ticks: i64, lots: i64) -> i64 {
        ticks * lots * 10_i64.pow(6 - self.price_decimals - self.size_decimals)
    }

    /// The lots that this many micro-dollars buy at the anchor price; at least one.
    pub fn lots_worth(&self, micros: i64) -> i64 {
        (micros / self.value(self.anchor, 1)).max(1)
    }

    /// The number in the name of a spot pair or an outcome coin. Only the first pair has a name of its own.
    pub fn number(&self) -> u64 {
        self.name.strip_prefix(['@', '#']).and_then(|number| number.parse().ok()).unwrap_or(0)
    }

    /// What a balance of a spot pair's or an outcome's coin is called.
    pub fn base_token(&self) -> String {
        match self.name.split_once('/') {
            Some((base, _)) => base.to_owned(),
            None if self.name == "@107" => "HYPE".to_owned(),
            None => self.name.replace('@', "TOK").replace('#', "+"),
        }
    }

    pub fn token_units_per_lot(&self) -> i64 {
        10_i64.pow(TOKEN_DECIMALS - self.size_decimals)
    }

    /// Whether an outcome's coin is the first of its two.
    pub fn is_yes(&self) -> bool {
        self.number().is_multiple_of(10)
    }

    pub fn is_perp(&self) -> bool {
        matches!(self.venue, Venue::Perp | Venue::DexPerp)
    }
}
