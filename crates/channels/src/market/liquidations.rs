//! Remembers which builder each position was last traded through, since a liquidation's own fill seldom says.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::events::Fill;
use hypergate_core::json::{put, put_array};
use hypergate_core::update::Fills;
use hypergate_core::{Address, Batch, Coin, Stream};

use crate::publication::Liquidations;

const POSITIONS_PER_GENERATION: usize = 100_000;

/// The builder of each user's last fill in a coin. When the first map is full, the second is forgotten.
#[derive(Default)]
pub struct Builders([HashMap<(Address, Coin), Address>; 2]);

impl Builders {
    /// `None` if no builder's user was liquidated.
    pub fn follow(&mut self, fills: &Fills) -> Option<Liquidations> {
        let mut own = Vec::new();
        let mut by_builder: BTreeMap<Address, Vec<u32>> = BTreeMap::new();
        for fill in fills.all() {
            match fill.liquidation {
                None => self.note(fill),
                Some(liquidation) if liquidation.liquidated_user == Some(fill.user) => {
                    if let Some(builder) = fill.builder.or_else(|| self.last(fill)) {
                        by_builder.entry(builder).or_default().push(own.len() as u32);
                        own.push(fill);
                    }
                }
                Some(_) => {}
            }
        }
        if own.is_empty() {
            return None;
        }
        // They are kept for long, so they must not keep the whole block alive.
        let mut events = Vec::new();
        put_array(&mut events, own, |out, fill| put!(out, "[", fill.user, ",", fill.json, "]"));
        let fills = Fills::parse(&Batch { stream: Stream::Fills, stamp: fills.stamp, events: events.into() });
        Some(Liquidations { fills: Arc::new(fills), by_builder })
    }

    fn last(&self, fill: &Fill) -> Option<Address> {
        self.0.iter().find_map(|builders| builders.get(&(fill.user, fill.coin.clone()))).copied()
    }

    fn note(&mut self, fill: &Fill) {
        let position = (fill.user, fill.coin.clone());
        for builders in &mut self.0 {
            builders.remove(&position);
        }
        let Some(builder) = fill.builder else { return };
        if self.0[0].len() >= POSITIONS_PER_GENERATION {
            self.0[1] = std::mem::take(&mut self.0[0]);
        }
        self.0[0].insert(position, builder);
    }
}
