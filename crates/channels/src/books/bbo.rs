//! `bbo`: the best bid and ask, whenever they change.

use std::sync::Arc;

use hypergate_core::book::{Lease, Level};
use hypergate_core::json::{put, put_array};
use hypergate_core::{Coin, Side, Stamp};

use super::l2_json::put_level;
use crate::channel::{Channel, Due, Earliness};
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
pub struct Bbo(Coin);

#[derive(Default)]
pub struct State {
    number: u64,
    best: [Option<Level>; 2],
    _mirrored: Vec<Lease>,
}

impl Channel for Bbo {
    type View = Vec<BookLevels>;
    type State = State;

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        subscription.coin().map(Self)
    }

    fn earliness(&self) -> Earliness {
        Earliness::ByKey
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
            let _mirrored = joiner.mirror.add(&self.coins(), books);
            *state = State { number: book.number, best: best(book), _mirrored };
            if !book.is_stale {
                joiner.out.latest(0, self.message(state, joiner.cut.stamp));
            }
        }
        Greeting::Done
    }

    fn follow(&self, state: &mut State, publication: &Publication, mirror: &Mirror) -> Due {
        let Some(now) = mirror.get(state.number).map(|mirrored| best(&mirrored.book)) else { return Due::Nothing };
        let is_resynced = publication.resynced(|coin| *coin == self.0).next().is_some();
        if std::mem::replace(&mut state.best, now) == now && !is_resynced { Due::Nothing } else { Due::Encode }
    }

    fn encode(&self, state: &State, publication: &Publication, out: &mut Messages) {
        out.latest(0, self.message(state, publication.stamp));
    }
}

impl Bbo {
    fn coins(&self) -> Coins {
        Coins::Named(vec![self.0.clone()])
    }

    fn message(&self, state: &State, stamp: Stamp) -> Frame {
        Frame::build(192, |out| {
            put!(out, r#"{"channel":"bbo","data":{"coin":"#, self.0, r#","time":"#, stamp.time, r#","bbo":"#);
            put_array(out, state.best, |out, level| match level {
                Some(level) => put_level(out, level),
                None => put!(out, "null"),
            });
            put!(out, "}}");
        })
    }
}

fn best(book: &BookLevels) -> [Option<Level>; 2] {
    Side::BOTH.map(|side| book.levels.best(side))
}
