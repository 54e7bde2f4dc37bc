//! An order as the node spells it, in a status or a snapshot.

use super::canonical::{Key, Members};
use super::list::Event;
use super::scanner::{Scanner, Span, integer_value};
use crate::json::put;
use crate::values::{Address, Decimal, Millis, Side};

pub(super) const KEYS: [Key; 16] = [
    ("coin", "null"),
    ("side", "null"),
    ("limitPx", "null"),
    ("sz", "null"),
    ("oid", "null"),
    ("timestamp", "0"),
    ("triggerCondition", r#""N/A""#),
    ("isTrigger", "false"),
    ("triggerPx", r#""0.0""#),
    ("children", "[]"),
    ("isPositionTpsl", "false"),
    ("reduceOnly", "false"),
    ("orderType", r#""Limit""#),
    ("origSz", "null"),
    ("tif", "null"),
    ("cloid", "null"),
];

/// A method that gives bytes gives JSON, ready to go into a message.
#[derive(Clone, Copy, Debug)]
pub struct OrderText<'a> {
    /// The whole event, since the spans count from its start.
    pub(super) text: &'a [u8],
    coin: Span,
    side: Span,
    limit_px: Span,
    sz: Span,
    oid: Span,
    timestamp: Span,
    trigger_condition: Span,
    is_trigger: Span,
    trigger_px: Span,
    children: Span,
    is_position_tpsl: Span,
    reduce_only: Span,
    order_type: Span,
    orig_sz: Span,
    tif: Span,
    cloid: Span,
}

impl<'a> OrderText<'a> {
    #[inline(always)]
    pub(super) fn scan(scanner: &mut Scanner<'a>) -> Option<Self> {
        let coin = scanner.after(br#"{"coin":"#)?.string()?;
        let side = scanner.after(br#","side":"#)?.string()?;
        let limit_px = scanner.after(br#","limitPx":"#)?.string()?;
        let sz = scanner.after(br#","sz":"#)?.string()?;
        let oid = scanner.after(br#","oid":"#)?.integer()?;
        let timestamp = scanner.after(br#","timestamp":"#)?.integer()?;
        let trigger_condition = scanner.after(br#","triggerCondition":"#)?.string()?;
        let is_trigger = scanner.after(br#","isTrigger":"#)?.boolean()?;
        let trigger_px = scanner.after(br#","triggerPx":"#)?.string()?;
        let children = scanner.after(br#","children":"#)?.value()?;
        let is_position_tpsl = scanner.after(br#","isPositionTpsl":"#)?.boolean()?;
        let reduce_only = scanner.after(br#","reduceOnly":"#)?.boolean()?;
        let order_type = scanner.after(br#","orderType":"#)?.string()?;
        let orig_sz = scanner.after(br#","origSz":"#)?.string_or_null()?;
        let tif = scanner.after(br#","tif":"#)?.string_or_null()?;
        let cloid = scanner.after(br#","cloid":"#)?.string_or_null()?;
        let text = scanner.after_unknown(b"}", |key| KEYS.iter().any(|(known, _)| known.as_bytes() == key))?.scanned();
        Some(Self {
            text,
            coin,
            side,
            limit_px,
            sz,
            oid,
            timestamp,
            trigger_condition,
            is_trigger,
            trigger_px,
            children,
            is_position_tpsl,
            reduce_only,
            order_type,
            orig_sz,
            tif,
            cloid,
        })
    }

    /// Its `coin`.
    pub fn coin(&self) -> &'a [u8] {
        self.coin.of(self.text)
    }

    /// `None` if it is neither bid nor ask.
    pub fn side(&self) -> Option<Side> {
        Side::parse(self.side.inside(self.text))
    }

    /// `None` if it is not a decimal.
    pub fn limit_px(&self) -> Option<Decimal> {
        Decimal::parse(self.limit_px.inside(self.text))
    }

    /// `None` if it is not a decimal.
    pub fn sz(&self) -> Option<Decimal> {
        Decimal::parse_size(self.sz.inside(self.text))
    }

    /// Its id.
    pub fn oid(&self) -> u64 {
        integer_value(self.oid.of(self.text))
    }

    /// When it was placed.
    pub fn timestamp(&self) -> Millis {
        integer_value(self.timestamp.of(self.text))
    }

    /// Whether it waits for a trigger price.
    pub fn is_trigger(&self) -> bool {
        self.is_trigger.of(self.text) == b"true"
    }

    /// Its `origSz`, which can be `null`.
    pub fn orig_sz(&self) -> &'a [u8] {
        self.orig_sz.of(self.text)
    }

    /// Its time in force, which can be `null`.
    pub fn tif(&self) -> &'a [u8] {
        self.tif.of(self.text)
    }

    /// The client's own id for it, which can be `null`.
    pub fn cloid(&self) -> &'a [u8] {
        self.cloid.of(self.text)
    }

    /// From the value of `coin` through that of `timestamp`.
    pub fn coin_to_timestamp(&self) -> &'a [u8] {
        self.coin.through(self.timestamp).of(self.text)
    }

    /// From the value of `triggerCondition` through that of `triggerPx`.
    pub fn trigger(&self) -> &'a [u8] {
        self.trigger_condition.through(self.trigger_px).of(self.text)
    }

    /// From the value of `isPositionTpsl` through that of `orderType`.
    pub fn kind(&self) -> &'a [u8] {
        self.is_position_tpsl.through(self.order_type).of(self.text)
    }

    /// Writes the whole order, as the node has it.
    pub fn put_whole(&self, out: &mut Vec<u8>) {
        put!(out, r#"{"coin":"#, self.coin.through(self.cloid).of(self.text), "}");
    }

    /// Writes the whole order, with its keys as GoldRush's `orderUpdates` has them.
    pub fn put_goldrush(&self, out: &mut Vec<u8>) {
        let values = [
            (r#"{"coin":"#, self.coin),
            (r#","side":"#, self.side),
            (r#","oid":"#, self.oid),
            (r#","limitPx":"#, self.limit_px),
            (r#","sz":"#, self.sz),
            (r#","origSz":"#, self.orig_sz),
            (r#","timestamp":"#, self.timestamp),
            (r#","orderType":"#, self.order_type),
            (r#","tif":"#, self.tif),
            (r#","reduceOnly":"#, self.reduce_only),
            (r#","isTrigger":"#, self.is_trigger),
            (r#","isPositionTpsl":"#, self.is_position_tpsl),
            (r#","triggerCondition":"#, self.trigger_condition),
            (r#","triggerPx":"#, self.trigger_px),
            (r#","cloid":"#, self.cloid),
            (r#","children":"#, self.children),
        ];
        values.into_iter().for_each(|(key, value)| put!(out, key, value.of(self.text)));
        out.push(b'}');
    }

    /// Writes the order as `l4Book` has it, from after `user`: without `children` and `origSz`.
    #[inline]
    pub fn put_after_user(&self, out: &mut Vec<u8>) {
        put!(out, r#","coin":"#, self.coin.through(self.trigger_px).of(self.text), r#","isPositionTpsl":"#);
        put!(out, self.kind(), r#","tif":"#, self.tif.through(self.cloid).of(self.text), "}");
    }
}

/// A snapshot's `[user, order]`. An order that holds its own `user`, as in `l4Book`, is read too.
pub struct Entry<'a> {
    /// The order's owner.
    pub user: Address,
    /// The order.
    pub order: OrderText<'a>,
}

impl<'a> Event<'a> for Entry<'a> {
    const USUAL_BYTES: usize = 300;
    const START: &'static [u8] = br#"["0x"#;

    type In<'b> = Entry<'b>;

    fn scan(text: &'a [u8]) -> Option<(Self, usize)> {
        let mut scanner = Scanner::new(text);
        let user = Address::parse(scanner.after(b"[")?.string()?.inside(text))?;
        let order = OrderText::scan(scanner.after(b",")?)?;
        Some((Self { user, order }, scanner.after(b"]")?.scanned().len()))
    }

    fn respell(text: &[u8], out: &mut Vec<u8>) -> Option<usize> {
        let (mut scanner, mut user) = (Scanner::new(text), None);
        let order = if scanner.token(b'[').is_some() {
            user = Some(scanner.raw()?);
            let order = Members::read(scanner.token(b',')?, &KEYS)?;
            scanner.token(b']').map(|_| order)?
        } else {
            Members::read_with(&mut scanner, &KEYS, |key, scanner| {
                let value = scanner.raw()?;
                user = if key == b"user" { Some(value) } else { user };
                Some(())
            })?
        };
        put!(out, "[", user?, ",{", order, "}]");
        Some(scanner.scanned().len())
    }
}
