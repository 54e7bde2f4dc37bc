//! What Hyperliquid counts a query as.

use serde::de::IgnoredAny;

#[derive(Clone, Copy)]
pub struct QueryWeight {
    pub base: u64,
    /// Set if the answer is a list whose items count too.
    items: Option<Items>,
}

#[derive(Clone, Copy)]
struct Items {
    per_weight: u64,
    /// The most that an answer is known to hold.
    most: u64,
}

impl QueryWeight {
    pub fn of(kind: &str) -> Self {
        let base = match kind {
            "l2Book"
            | "allMids"
            | "clearinghouseState"
            | "orderStatus"
            | "spotClearinghouseState"
            | "exchangeStatus" => 2,
            "userRole" => 60,
            _ => 20,
        };
        let items = match kind {
            "candleSnapshot" => Some(Items { per_weight: 60, most: 5_000 }),
            "delegatorHistory"
            | "delegatorRewards"
            | "fundingHistory"
            | "historicalOrders"
            | "nonUserFundingUpdates"
            | "recentTrades"
            | "twapHistory"
            | "userFills"
            | "userFillsByTime"
            | "userFunding"
            | "userNonFundingLedgerUpdates"
            | "userTwapSliceFills"
            | "userTwapSliceFillsByTime"
            | "validatorStats" => Some(Items { per_weight: 20, most: 2_000 }),
            _ => None,
        };
        Self { base, items }
    }

    pub fn most(self) -> u64 {
        self.base + self.items.map_or(0, |items| items.most.div_ceil(items.per_weight))
    }

    pub fn with_answer(self, answer: &[u8]) -> u64 {
        let count = || serde_json::from_slice::<Vec<IgnoredAny>>(answer).map_or(0, |items| items.len() as u64);
        self.base + self.items.map_or(0, |items| count().div_ceil(items.per_weight))
    }
}
