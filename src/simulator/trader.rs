//! The market's fixed population.

use std::sync::LazyLock;

use super::json::{Hex, Piece, Quoted, unquoted};

/// A user who does a little of everything every second, so that each user channel has something to show.
pub const DEMO_USER: &str = "0x1111111111111111111111111111111111111111";
/// The builder named on every builder order.
pub const DEMO_BUILDER: &str = "0x2222222222222222222222222222222222222222";

const WELL_KNOWN: [&str; 3] =
    [DEMO_USER, "0xffffffffffffffffffffffffffffffffffffffff", "0xfefefefefefefefefefefefefefefefefefefefe"];

static ADDRESSES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let generated = (1..=Trader::ORDINARY as u64).map(|seed| unquoted(&Hex { seed, digits: 40 }));
    WELL_KNOWN.into_iter().map(String::from).chain(generated).collect()
});

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Trader(u16);

impl Trader {
    pub const DEMO: Self = Self(0);
    /// The addresses whose orders get no statuses.
    pub const SYSTEM: [Self; 2] = [Self(1), Self(2)];
    pub const ORDINARY: usize = 300;
    pub const COUNT: usize = WELL_KNOWN.len() + Self::ORDINARY;

    /// One of the ordinary traders; the numbers wrap around.
    pub fn ordinary(number: usize) -> Self {
        Self((WELL_KNOWN.len() + number % Self::ORDINARY) as u16)
    }

    pub fn with_address(address: &str) -> Option<Self> {
        ADDRESSES.iter().position(|known| known.eq_ignore_ascii_case(address)).map(|index| Self(index as u16))
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn is_system(self) -> bool {
        Self::SYSTEM.contains(&self)
    }
}

impl Piece for Trader {
    fn put(&self, out: &mut Vec<u8>) {
        Quoted(&ADDRESSES[self.index()]).put(out);
    }
}
