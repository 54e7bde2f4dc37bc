use super::books::CoinId;

/// A block's events, grouped by coin. Each coin's stay in their order.
pub struct ByCoin<'a, T>(Vec<(CoinId, &'a T)>);

impl<'a, T> ByCoin<'a, T> {
    pub fn new(events: impl IntoIterator<Item = (CoinId, &'a T)>) -> Self {
        let mut events: Vec<_> = events.into_iter().collect();
        events.sort_by_key(|&(coin, _)| coin);
        Self(events)
    }

    /// In rising order.
    pub fn coins(&self) -> impl Iterator<Item = CoinId> {
        self.0.chunk_by(|a, b| a.0 == b.0).map(|run| run[0].0)
    }

    pub fn of(&self, coin: CoinId) -> impl ExactSizeIterator<Item = &'a T> + Clone {
        let start = self.0.partition_point(|&(other, _)| other < coin);
        let length = self.0[start..].partition_point(|&(other, _)| other == coin);
        self.0[start..start + length].iter().map(|&(_, event)| event)
    }
}
