//! Reads `[height, [[coin, book], …]]` as a stream.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result};
use flate2::bufread::MultiGzDecoder;
use serde::de::IgnoredAny;

use super::progress::Progress;
use super::window::Window;
use crate::book::{Books, CoinId};
use crate::domain::Coin;
use crate::events::{Entry, Event};

const ARRAY: [&str; 2] = ["[", "]"];
const OBJECT: [&str; 2] = ["{", "}"];
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

/// Plain or gzip.
pub fn read_file(path: &Path) -> Result<Books> {
    let read_any = || {
        let mut file = BufReader::new(Progress::new(File::open(path)?));
        if file.fill_buf()?.starts_with(GZIP_MAGIC) { read(MultiGzDecoder::new(file)) } else { read(file) }
    };
    read_any().with_context(|| format!("cannot read the snapshot {}", path.display()))
}

/// The books' time is left at zero: a snapshot does not have it.
pub fn read(reader: impl Read) -> Result<Books> {
    let (mut window, mut books) = (Window::new(reader), Books::default());
    read_all(&mut window, &mut books).with_context(|| format!("at byte {}", window.position()))?;
    Ok(books)
}

fn read_all(window: &mut Window<impl Read>, books: &mut Books) -> Result<()> {
    window.accept("\u{feff}")?;
    window.expect("[")?;
    books.stamp.height = window.value("the height (ask the node with includeHeightInOutput)")?;
    window.expect(",")?;
    window.list(ARRAY, |window| {
        window.expect("[")?;
        let coin = books.list(Coin::named(&window.value::<String>("a coin")?).json())?;
        anyhow::ensure!(books[coin].book.is_empty(), "{:?} is listed twice", books[coin].coin);
        window.expect(",")?;
        read_book(window, books, coin)?;
        books.finish_loading(coin);
        window.expect("]")
    })?;
    window.expect("]")?;
    if window.peek()?.is_empty() { Ok(()) } else { window.unexpected("the end") }
}

fn read_book(window: &mut Window<impl Read>, books: &mut Books, coin: CoinId) -> Result<()> {
    if !window.peek()?.starts_with(b"{") {
        return window.list(ARRAY, |window| read_orders(window, books, coin));
    }
    let mut has_book = false;
    window.list(OBJECT, |window| {
        let key: String = window.value("a key")?;
        window.expect(":")?;
        match key.as_str() {
            "book_orders" => {
                has_book = true;
                window.list(ARRAY, |window| read_orders(window, books, coin))
            }
            "untriggered_orders" => {
                books.knows_untriggered = true;
                read_orders(window, books, coin)
            }
            _ => window.value::<IgnoredAny>("a value").map(drop),
        }
    })?;
    anyhow::ensure!(has_book, "a coin has no book_orders");
    Ok(())
}

fn read_orders(window: &mut Window<impl Read>, books: &mut Books, coin: CoinId) -> Result<()> {
    const EXPECTED: &str = "[user, order] (ask the node with includeUsers)";
    window.list(ARRAY, |window| {
        if let Some((entry, length)) = Entry::scan(window.peek()?) {
            books.load(coin, &entry)?;
            window.advance(length);
            return Ok(());
        }
        let mut respelled = Vec::new();
        Entry::respell(&window.value(EXPECTED)?, &mut respelled);
        let (entry, _) = Entry::scan(&respelled).with_context(|| format!("expected {EXPECTED}"))?;
        Ok(books.load(coin, &entry)?)
    })
}
