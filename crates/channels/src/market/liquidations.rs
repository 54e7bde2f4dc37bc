//! Remembers which builder each position was last traded through, since a liquidation's own fill seldom says.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use hypergate_core::events::Fill;
use hypergate_core::update::Fills;
use hypergate_core::{Address, Coin};

use crate::publication::Liquidations;

const POSITIONS_PER_GENERATION: usize = 100_000;

/// The builder of each user's last fill in a coin. When the first map is full, the second is forgotten.
#[derive(Default)]
pub struct Builders([HashMap<(Address, Coin), Address>; 2]);

impl Builders {
    /// `None` if no builder's user was liquidated.
    pub fn follow(&mut self, fills: &Arc<Fills>) -> Option<Liquidations> {
        let mut by_builder: BTreeMap<Address, Vec<u32>> = BTreeMap::new();
        for (fill, position) in fills.all().iter().zip(0..) {
            match fill.liquidation {
                None => self.note(fill),
                Some(liquidation) if liquidation.liquidated_user == Some(fill.user) => {
                    if let Some(builder) = fill.builder.or_else(|| self.last(fill)) {
                        by_builder.entry(builder).or_default().push(position);
                    }
                }
                Some(_) => {}
            }
        }
        (!by_builder.is_empty()).then(|| Liquidations { fills: fills.clone(), by_builder })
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
