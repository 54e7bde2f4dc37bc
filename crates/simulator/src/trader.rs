//! The market's population.

use std::sync::LazyLock;

use super::address::Address;
use super::json::{Hex, Piece, Quoted, unquoted};

/// A user who does a little of everything every second, so that each user channel has something to show.
pub const DEMO_USER: &str = "0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a";
/// The key of [`DEMO_USER`]. Everyone knows it, so real funds sent to that address are lost.
pub const DEMO_PRIVATE_KEY: &str = "0x1111111111111111111111111111111111111111111111111111111111111111";
/// The builder named on every builder order.
pub const DEMO_BUILDER: &str = "0x2222222222222222222222222222222222222222";

const WELL_KNOWN: [&str; 6] = [
    DEMO_USER,
    "0xffffffffffffffffffffffffffffffffffffffff",
    "0xfefefefefefefefefefefefefefefefefefefefe",
    "0x6666666666666666666666666666666666666666",
    "0x7777777777777777777777777777777777777777",
    "0x8888888888888888888888888888888888888888",
];

static ADDRESSES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let generated = (1..=Trader::ORDINARY as u64).map(|seed| unquoted(&Hex { seed, digits: 40 }));
    WELL_KNOWN.into_iter().map(String::from).chain(generated).collect()
});

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trader {
    /// One of the simulator's own.
    Resident(u16),
    /// An outside account, opened by its first action.
    Guest { number: u16, address: Address },
}

impl Trader {
    pub const DEMO: Self = Self::Resident(0);
    /// The addresses whose orders get no statuses.
    pub const SYSTEM: [Self; 2] = [Self::Resident(1), Self::Resident(2)];
    /// The vault that takes over positions in a backstop liquidation.
    pub const LIQUIDATOR: Self = Self::Resident(3);
    /// The vault that closes them on the book.
    pub const MARKET_VAULT: Self = Self::Resident(4);
    /// The one account that starts with no spot tokens.
    pub const DUST_HOLDER: Self = Self::Resident(5);
    pub const ORDINARY: usize = 300;
    pub const MAX_GUESTS: usize = 256;
    const RESIDENTS: usize = WELL_KNOWN.len() + Self::ORDINARY;
    pub const COUNT: usize = Self::RESIDENTS + Self::MAX_GUESTS;

    /// One of the ordinary traders; the numbers wrap around.
    pub fn ordinary(number: usize) -> Self {
        Self::Resident((WELL_KNOWN.len() + number % Self::ORDINARY) as u16)
    }

    pub fn resident_at(address: Address) -> Option<Self> {
        let address = unquoted(&address);
        ADDRESSES.iter().position(|known| *known == address).map(|index| Self::Resident(index as u16))
    }

    pub fn index(self) -> usize {
        match self {
            Self::Resident(number) => number.into(),
            Self::Guest { number, .. } => Self::RESIDENTS + usize::from(number),
        }
    }

    pub fn is_system(self) -> bool {
        Self::SYSTEM.contains(&self)
    }
}

impl Piece for Trader {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Resident(_) => Quoted(&ADDRESSES[self.index()]).put(out),
            Self::Guest { address, .. } => address.put(out),
        }
    }
}
