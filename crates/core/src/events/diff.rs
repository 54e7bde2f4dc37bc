//! One change to one book.

use foldhash::HashMap;

use super::canonical::{Key, Members};
use super::list::Event;
use super::scanner::{Raw, Scanner};
use super::status::Status;
use crate::json::{Put, put};
use crate::values::{Address, Decimal, Side};

const KEYS: [Key; 5] = [("user", "null"), ("oid", "null"), ("coin", "null"), ("side", "null"), ("px", "null")];

const CHANGE_KEY: &[u8] = b"raw_book_diff";

/// One change to one order, as `node_raw_book_diffs` has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diff<'a> {
    /// A JSON string.
    pub user: &'a [u8],
    /// The order's id.
    pub oid: u64,
    /// A JSON string.
    pub coin: &'a [u8],
    /// If the node leaves it out, applying the diff fills it in.
    pub side: Option<Side>,
    /// The order's price.
    pub px: Decimal,
    /// What happened to the order.
    pub change: Change,
}

/// What a diff does to its order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// It begins to rest.
    New {
        /// Its size.
        sz: Decimal,
        /// The order at the same price that it queues directly ahead of. With none, it goes last.
        insert_before: Option<u64>,
    },
    /// `modified` does not give the size before. Applying the diff fills it in.
    Update {
        /// The size before.
        orig_sz: Option<Decimal>,
        /// The size after.
        new_sz: Decimal,
    },
    /// It leaves the book.
    Remove,
}

impl Diff<'_> {
    /// Its [`user`](Self::user), if that is an address.
    #[inline]
    pub fn owner(&self) -> Option<Address> {
        Address::parse(self.user.get(1..self.user.len().checked_sub(1)?)?)
    }

    /// Such a diff cannot be applied before [`take_sides`](Self::take_sides).
    pub fn is_new_without_side(&self) -> bool {
        self.side.is_none() && matches!(self.change, Change::New { .. })
    }

    /// Gives each diff that has no side that of its order's status.
    pub fn take_sides(diffs: &mut [Self], statuses: &[Status]) {
        let mut sides: Option<HashMap<u64, Option<Side>>> = None;
        for diff in diffs.iter_mut().filter(|diff| diff.side.is_none()) {
            let sides = sides.get_or_insert_with(|| statuses.iter().map(|s| (s.order.oid(), s.order.side())).collect());
            diff.side = sides.get(&diff.oid).copied().flatten();
        }
    }
}

impl<'a> Event<'a> for Diff<'a> {
    const USUAL_BYTES: usize = 120;
    const START: &'static [u8] = br#"{"user":"#;

    type In<'b> = Diff<'b>;

    #[inline]
    fn scan(text: &'a [u8]) -> Option<(Self, usize)> {
        let mut scanner = Scanner::new(text);
        let user = scanner.after(br#"{"user":"#)?.string()?.of(text);
        let oid = scanner.after(br#","oid":"#)?.number()?;
        let coin = scanner.after(br#","coin":"#)?.string()?.of(text);
        let side = match scanner.after(br#","side":null"#) {
            Some(_) => None,
            None => Some(Side::parse(scanner.after(br#","side":"#)?.string()?.inside(text))?),
        };
        let px = scanner.after(br#","px":"#)?.decimal()?;
        let change = Change::scan(scanner.after_unknown(br#","raw_book_diff":"#, is_known)?)?;
        Some((Self { user, oid, coin, side, px, change }, scanner.after_unknown(b"}", is_known)?.scanned().len()))
    }

    fn respell(text: &[u8], out: &mut Vec<u8>) -> Option<usize> {
        let (mut scanner, mut change) = (Scanner::new(text), None);
        let members = Members::read_with(&mut scanner, &KEYS, |key, scanner| {
            let value = scanner.raw()?;
            change = if key == CHANGE_KEY { Some(value) } else { change };
            Some(())
        })?;
        put!(out, "{", members, r#","raw_book_diff":"#);
        Change::respell(change?, out)?;
        out.push(b'}');
        Some(scanner.scanned().len())
    }
}

fn is_known(key: &[u8]) -> bool {
    key == CHANGE_KEY || KEYS.iter().any(|(known, _)| known.as_bytes() == key)
}

impl Change {
    #[inline(always)]
    fn scan(scanner: &mut Scanner) -> Option<Self> {
        if scanner.after(br#""remove""#).is_some() {
            return Some(Self::Remove);
        }
        let change = if scanner.after(br#"{"new":{"sz":"#).is_some() {
            let sz = scanner.size()?;
            let insert_before = match scanner.after(br#","insertBefore":"#) {
                Some(scanner) => {
                    if scanner.after(b"null").is_some() {
                        None
                    } else {
                        Some(scanner.number()?)
                    }
                }
                None => None,
            };
            Self::New { sz, insert_before }
        } else if scanner.after(br#"{"update":{"origSz":"#).is_some() {
            let orig_sz = Some(scanner.size()?);
            Self::Update { orig_sz, new_sz: scanner.after(br#","newSz":"#)?.size()? }
        } else {
            Self::Update { orig_sz: None, new_sz: scanner.after(br#"{"modified":{"sz":"#)?.size()? }
        };
        scanner.after(b"}}").map(|_| change)
    }

    fn respell(change: Raw, out: &mut Vec<u8>) -> Option<()> {
        const KINDS: [Key; 3] = [("new", "null"), ("update", "null"), ("modified", "null")];
        const NEW: [Key; 2] = [("sz", "null"), ("insertBefore", "null")];
        const UPDATE: [Key; 2] = [("origSz", "null"), ("newSz", "null")];
        const MODIFIED: [Key; 1] = [("sz", "null")];

        let Some(kinds) = Members::read(&mut Scanner::new(change.text), &KINDS) else {
            change.put(out);
            return Some(());
        };
        match kinds.values.map(|value| Some(Scanner::new(value?.text))) {
            [Some(mut new), ..] => put!(out, r#"{"new":{"#, Members::read(&mut new, &NEW)?, "}}"),
            [_, Some(mut update), _] => put!(out, r#"{"update":{"#, Members::read(&mut update, &UPDATE)?, "}}"),
            [.., modified] => put!(out, r#"{"modified":{"#, Members::read(&mut modified?, &MODIFIED)?, "}}"),
        }
        Some(())
    }
}

impl Put for Change {
    fn put(&self, out: &mut Vec<u8>) {
        match *self {
            Self::New { sz, insert_before: None } => put!(out, r#"{"new":{"sz":"#, sz, "}}"),
            Self::New { sz, insert_before } => {
                put!(out, r#"{"new":{"sz":"#, sz, r#","insertBefore":"#, insert_before, "}}");
            }
            Self::Update { orig_sz: None, new_sz } => put!(out, r#"{"modified":{"sz":"#, new_sz, "}}"),
            Self::Update { orig_sz, new_sz } => {
                put!(out, r#"{"update":{"origSz":"#, orig_sz, r#","newSz":"#, new_sz, "}}");
            }
            Self::Remove => put!(out, r#""remove""#),
        }
    }
}
