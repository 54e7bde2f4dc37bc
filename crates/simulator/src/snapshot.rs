//! The file that a node writes for `fileSnapshot`.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::json::{Quoted, put};
use super::listing::Listing;
use super::market::Market;
use super::order::{Order, Side};

const FLUSH_BYTES: usize = 256 * 1024;

#[derive(Clone, Copy)]
pub struct Format {
    pub height: bool,
    pub users: bool,
    pub trigger_orders: bool,
}

/// A copy of every book at one height, which can be written while the market moves on.
pub struct Snapshot {
    format: Format,
    height: u64,
    books: Vec<BookCopy>,
}

struct BookCopy {
    listing: Listing,
    sides: [Vec<Order>; 2],
    untriggered: Vec<Order>,
    children: BTreeMap<u64, Vec<Order>>,
}

impl Snapshot {
    pub fn of(market: &Market, format: Format) -> Self {
        let books = market.coin_states().iter().map(|coin| BookCopy {
            listing: coin.listing.clone(),
            sides: [Side::Bid, Side::Ask].map(|side| coin.book.orders(side).copied().collect()),
            untriggered: if format.trigger_orders { coin.untriggered.clone() } else { Vec::new() },
            children: coin.children.clone(),
        });
        Self { format, height: market.height(), books: books.collect() }
    }

    pub fn write(&self, writer: &mut impl Write) -> io::Result<()> {
        let out = &mut Vec::new();
        if self.format.height {
            put!(out, "[", self.height, ",");
        }
        put!(out, "[");
        for (index, book) in self.books.iter().enumerate() {
            put!(out, if index == 0 { "[" } else { ",[" }, Quoted(&book.listing.name), ",");
            put!(out, if self.format.trigger_orders { r#"{"book_orders":["# } else { "[" });
            self.write_orders(book, &book.sides[0], out, writer)?;
            put!(out, ",");
            self.write_orders(book, &book.sides[1], out, writer)?;
            put!(out, "]");
            if self.format.trigger_orders {
                put!(out, r#","untriggered_orders":"#);
                self.write_orders(book, &book.untriggered, out, writer)?;
                put!(out, "}");
            }
            put!(out, "]");
        }
        put!(out, if self.format.height { "]]" } else { "]" });
        writer.write_all(out)
    }

    fn write_orders(
        &self,
        book: &BookCopy,
        orders: &[Order],
        out: &mut Vec<u8>,
        writer: &mut impl Write,
    ) -> io::Result<()> {
        put!(out, "[");
        for (index, order) in orders.iter().enumerate() {
            if index > 0 {
                put!(out, ",");
            }
            let children = book.children.get(&order.oid).map_or(&[][..], Vec::as_slice);
            if self.format.users {
                order.put_with_user(&book.listing, children, out);
            } else {
                order.put(&book.listing, children, out);
            }
            if out.len() >= FLUSH_BYTES {
                writer.write_all(out)?;
                out.clear();
            }
        }
        put!(out, "]");
        Ok(())
    }
}

impl Market {
    /// Writes the books as a node does when asked for users and the height.
    pub fn write_snapshot(&self, writer: &mut impl Write, with_trigger_orders: bool) -> io::Result<()> {
        Snapshot::of(self, Format { height: true, users: true, trigger_orders: with_trigger_orders }).write(writer)
    }
}
