//! What the faults do to a block's events and lines.

use crate::block::{Block, Stream};
use crate::json::{Quoted, put};
use crate::listing::Listing;
use crate::trader::Trader;

/// Far below the first oid that the market gives out.
const UNKNOWN_OID: u64 = 1;
/// More than two years of blocks.
const HEIGHT_ERROR: u64 = 1_000_000_000;

pub fn with_bad_diff(block: &Block, listing: &Listing) -> Block {
    let mut block = block.clone();
    block.record(Stream::BookDiffs, |out, _| {
        put!(out, r#"{"user":"#, Trader::ordinary(0), r#","oid":"#, UNKNOWN_OID, r#","coin":"#, Quoted(&listing.name));
        put!(out, r#","side":"B","px":"#, listing.price(listing.anchor), r#","raw_book_diff":"remove"}"#);
    });
    block
}

/// Changes the first line only.
pub fn with_wrong_height(lines: &[u8], height: u64) -> Vec<u8> {
    let field = |height| format!(r#""block_number":{height}"#);
    replace_first(lines, &field(height), &field(height + HEIGHT_ERROR))
}

/// Changes the first fill only. The line stays valid JSON.
pub fn with_malformed_fill(lines: &[u8]) -> Vec<u8> {
    replace_first(lines, r#""px":""#, r#""px":"?"#)
}

/// About the first half, ending inside a line.
pub fn torn(lines: &[u8]) -> &[u8] {
    let half = &lines[..lines.len() / 2];
    // A line that lacks only its newline would still be whole.
    let end = half.iter().rposition(|byte| !b"}\n".contains(byte));
    &half[..end.map_or(0, |last| last + 1)]
}

fn replace_first(lines: &[u8], from: &str, to: &str) -> Vec<u8> {
    String::from_utf8_lossy(lines).replacen(from, to, 1).into_bytes()
}
