//! What became of an order.

use super::canonical::{Key, Members};
use super::list::Event;
use super::order::{self, OrderText};
use super::scanner::{Scanner, Span};
use crate::json::put;
use crate::values::{Address, Millis, parse_time};

const KEYS: [Key; 5] = [("time", "null"), ("user", "null"), ("hash", "null"), ("builder", "null"), ("status", "null")];

const ORDER_KEY: &[u8] = b"order";

/// A method that gives bytes gives JSON, ready to go into a message.
#[derive(Clone, Copy, Debug)]
pub struct Status<'a> {
    time: Span,
    user: Span,
    hash: Span,
    builder: Span,
    status: Span,
    /// The order that it is about.
    pub order: OrderText<'a>,
}

impl<'a> Status<'a> {
    /// Where it begins in its batch's text.
    pub(crate) fn start(&self) -> *const u8 {
        self.order.text.as_ptr()
    }

    /// The whole event.
    pub fn json(&self) -> &'a [u8] {
        self.order.text
    }

    /// `None` if it cannot be read.
    pub fn time(&self) -> Option<Millis> {
        parse_time(self.time.inside(self.order.text))
    }

    /// `None` if it is not an address.
    pub fn user(&self) -> Option<Address> {
        Address::parse(self.user.inside(self.order.text))
    }

    /// From the value of `time` through that of `user`.
    pub fn time_and_user(&self) -> &'a [u8] {
        self.time.through(self.user).of(self.order.text)
    }

    /// The transaction's hash, which can be `null`.
    pub fn hash(&self) -> &'a [u8] {
        self.hash.of(self.order.text)
    }

    /// The order's builder and fee, which can be `null`.
    pub fn builder(&self) -> &'a [u8] {
        self.builder.of(self.order.text)
    }

    /// The status itself, such as `"open"` or `"filled"`.
    pub fn word(&self) -> &'a [u8] {
        self.status.of(self.order.text)
    }

    /// Whether the order was accepted.
    pub fn is_open(&self) -> bool {
        self.word() == br#""open""#
    }

    /// Whether the order's trigger price was reached.
    pub fn is_triggered(&self) -> bool {
        self.word() == br#""triggered""#
    }

    /// Whether the order was refused, for any reason.
    pub fn is_rejection(&self) -> bool {
        self.word().ends_with(br#"Rejected""#) || self.word() == br#""rejected""#
    }
}

impl<'a> Event<'a> for Status<'a> {
    const USUAL_BYTES: usize = 420;
    const START: &'static [u8] = br#"{"time":"#;

    type In<'b> = Status<'b>;

    #[inline]
    fn scan(text: &'a [u8]) -> Option<(Self, usize)> {
        let mut scanner = Scanner::new(text);
        let time = scanner.after(br#"{"time":"#)?.string()?;
        let user = scanner.after(br#","user":"#)?.string()?;
        let hash = scanner.after_unknown(br#","hash":"#, is_known)?.string_or_null()?;
        let builder = scanner.after_unknown(br#","builder":"#, is_known)?.value()?;
        let status = scanner.after_unknown(br#","status":"#, is_known)?.string()?;
        let mut order = OrderText::scan(scanner.after_unknown(br#","order":"#, is_known)?)?;
        order.text = scanner.after_unknown(b"}", is_known)?.scanned();
        Some((Self { time, user, hash, builder, status, order }, order.text.len()))
    }

    fn respell(text: &[u8], out: &mut Vec<u8>) -> Option<usize> {
        let (mut scanner, mut order) = (Scanner::new(text), None);
        let members = Members::read_with(&mut scanner, &KEYS, |key, scanner| match key {
            ORDER_KEY => Members::read(scanner, &order::KEYS).map(|members| order = Some(members)),
            _ => scanner.raw().map(drop),
        })?;
        put!(out, "{", members, r#","order":{"#, order?, "}}");
        Some(scanner.scanned().len())
    }
}

fn is_known(key: &[u8]) -> bool {
    key == ORDER_KEY || KEYS.iter().any(|(known, _)| known.as_bytes() == key)
}
