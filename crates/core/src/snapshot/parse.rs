//! Reads `[height, [[coin, book], …]]` as a stream.

use std::io::Read;

use serde::de::IgnoredAny;

use super::window::Window;
use crate::book::{Books, Loader};
use crate::error::Error;
use crate::events::{Entry, Event};
use crate::values::Coin;

const ARRAY: [&str; 2] = ["[", "]"];
const OBJECT: [&str; 2] = ["{", "}"];

/// Reads the file that a node writes for an `l4Snapshots` request, a piece at a time.
///
/// The books' time is left at zero, since a snapshot does not have it.
///
/// # Errors
///
/// Fails with the position of the first thing that is wrong, or if `reader` does.
pub fn read(reader: impl Read) -> Result<Books, Error> {
    let mut window = Window::new(reader);
    let mut books = Books::default();
    window.accept("\u{feff}")?;
    window.expect("[")?;
    books.stamp.height = window.value("the height (ask the node with includeHeightInOutput)")?;
    window.expect(",")?;
    window.list(ARRAY, |window| read_market(window, &mut books))?;
    window.expect("]")?;
    if window.peek()?.is_empty() { Ok(books) } else { window.unexpected("the end") }
}

fn read_market(window: &mut Window<impl Read>, books: &mut Books) -> Result<(), Error> {
    window.expect("[")?;
    let coin = Coin::named(&window.value::<String>("a coin")?);
    if books.get(&coin).is_some_and(|market| !market.book.is_empty()) {
        return Err(window.error(format_args!("{coin:?} is listed twice")));
    }
    window.expect(",")?;
    let has_untriggered = read_book(window, &mut books.load(&coin)?)?;
    books.knows_untriggered |= has_untriggered;
    window.expect("]")
}

/// Returns whether the book has a list of untriggered orders.
fn read_book(window: &mut Window<impl Read>, loader: &mut Loader) -> Result<bool, Error> {
    if !window.peek()?.starts_with(b"{") {
        window.list(ARRAY, |window| read_orders(window, loader))?;
        return Ok(false);
    }
    let mut has_book = false;
    let mut has_untriggered = false;
    window.list(OBJECT, |window| {
        let key: String = window.value("a key")?;
        window.expect(":")?;
        match key.as_str() {
            "book_orders" => {
                has_book = true;
                window.list(ARRAY, |window| read_orders(window, loader))
            }
            "untriggered_orders" => {
                has_untriggered = true;
                read_orders(window, loader)
            }
            _ => window.value::<IgnoredAny>("a value").map(drop),
        }
    })?;
    if has_book { Ok(has_untriggered) } else { Err(window.error("a coin has no book_orders")) }
}

fn read_orders(window: &mut Window<impl Read>, loader: &mut Loader) -> Result<(), Error> {
    const EXPECTED: &str = "[user, order] (ask the node with includeUsers)";
    let mut respelled = Vec::new();
    window.list(ARRAY, |window| {
        let text = window.peek()?;
        respelled.clear();
        let read = Entry::scan(text).or_else(|| {
            let length = Entry::respell(text, &mut respelled)?;
            Entry::scan(&respelled).map(|(entry, _)| (entry, length))
        });
        let Some((entry, length)) = read else { return window.unexpected(EXPECTED) };
        loader.add(&entry).map_err(|error| window.error(error))?;
        window.advance(length);
        Ok(())
    })
}
