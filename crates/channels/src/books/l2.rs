//! `l2`: the top 20 levels of a book, and then what changed in them. Hyperliquid's own site uses it.

use std::sync::Arc;

use hypergate_core::book::{Lease, Level};
use hypergate_core::json::{Put, put_array};
use hypergate_core::{Coin, Side, Stamp, put};

use super::l2_json::LEVEL_BYTES;
use super::top::{self, Shape, Top, USUAL_DEPTH};
use crate::channel::{Channel, Due};
use crate::coins::Coins;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::levels::BookLevels;
use crate::market::{Start, Viewer};
use crate::message::{Frame, Messages};
use crate::mirror::Mirror;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct L2 {
    coin: Coin,
    shape: Shape,
    /// As it was asked for. Two spellings share a shape, and are different subscriptions.
    mantissa: Option<u8>,
}

#[derive(Default)]
pub struct State {
    number: u64,
    /// `None` after a snapshot.
    before: Option<Arc<Top>>,
    now: Option<Arc<Top>>,
    _mirrored: Vec<Lease>,
}

impl Channel for L2 {
    type View = Vec<BookLevels>;
    type State = State;

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let mantissa = subscription.optional("m")?;
        let rounding = top::rounding(subscription.optional("s")?, mantissa)?;
        let shape = Shape { depth: USUAL_DEPTH, rounding, fast: false, dialect: Dialect::Hyperliquid };
        Ok(Self { coin: Coin::named(&subscription.required::<String>("c")?), shape, mantissa })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Diffs, Kind::Sync]
    }

    fn subjects(&self) -> Vec<Subject> {
        self.coins().subjects()
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        market.levels(&self.coins(), start)
    }

    fn greet(self: &Arc<Self>, state: &mut State, books: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        if let [book] = &books[..] {
            let top = Arc::new(Top::of(self.shape, |side| book.levels.side(side)));
            if !book.is_stale {
                joiner.out.stream(self.snapshot(&top, joiner.cut.stamp));
            }
            let _mirrored = joiner.mirror.add(&self.coins(), books);
            *state = State { number: book.number, before: None, now: Some(top), _mirrored };
        }
        Greeting::Done
    }

    fn follow(&self, state: &mut State, publication: &Publication, mirror: &Mirror) -> Due {
        let is_resynced = publication.resynced(|coin| *coin == self.coin).next().is_some();
        let changed = mirror.get(state.number).filter(|_| is_resynced || publication.kind() == Kind::Diffs);
        let Some(mirrored) = changed else { return Due::Nothing };
        state.before = state.now.replace(Top::shared(publication, &mirrored.book, self.shape)).filter(|_| !is_resynced);
        Due::Encode
    }

    fn encode(&self, state: &State, publication: &Publication, out: &mut Messages) {
        let Some(now) = &state.now else { return };
        let Some(before) = &state.before else { return out.stream(self.snapshot(now, publication.stamp)) };

        let changes =
            Side::BOTH.map(|side| Changes::between(&before.levels[side as usize], &now.levels[side as usize]));
        if changes.iter().all(|side| side.set.is_empty() && side.removed.is_empty()) {
            return;
        }
        out.stream(Frame::build(256, |out| {
            put!(
                out,
                r#"{"channel":"l2","data":{"u":{"c":"#,
                self.coin,
                r#","t":"#,
                publication.stamp.time,
                r#","l":"#
            );
            let put_level =
                |out: &mut Vec<u8>, level: &Level| put!(out, r#"{"p":"#, level.px, r#","s":"#, level.sz, "}");
            put_array(out, &changes, |out, side| put_array(out, &side.set, put_level));
            put!(out, r#","r":"#);
            put_array(out, &changes, |out, side| put_array(out, &side.removed, |out, index| index.put(out)));
            put!(out, "}}}");
        }));
    }
}

impl L2 {
    fn coins(&self) -> Coins {
        Coins::Named(vec![self.coin.clone()])
    }

    fn snapshot(&self, top: &Top, stamp: Stamp) -> Frame {
        Frame::build(160 + top.level_count() * LEVEL_BYTES, |out| {
            put!(out, r#"{"channel":"l2","data":{"s":"#);
            top.put(out, &self.coin, stamp, self.shape);
            put!(out, "}}");
        })
    }
}

/// Of one side. The message has no order counts, so a change in those alone is none.
struct Changes {
    set: Vec<Level>,
    /// Indexes into the levels before.
    removed: Vec<u32>,
}

impl Changes {
    fn between(before: &[Level], now: &[Level]) -> Self {
        let is_new = |level: &&Level| !before.iter().any(|old| (old.px, old.sz) == (level.px, level.sz));
        let gone = (0..).zip(before).filter(|(_, old)| !now.iter().any(|level| level.px == old.px));
        Self { set: now.iter().filter(is_new).copied().collect(), removed: gone.map(|(index, _)| index).collect() }
    }
}
