//! What `trades` and `allFills` share to serve `fromHeight`.

use crate::channels::{Context, Event, Past, REPLAY_BYTES};
use crate::domain::Height;
use crate::domain::json::put;
use crate::events::Fill;
use crate::fanout::{Clients, Deferred, Frame, Subscriber};
use crate::ws::Close;

/// These messages have no height of their own, and a client needs one to resume from.
pub fn put_height(out: &mut Vec<u8>, height: Option<Height>) {
    if let Some(height) = height {
        put!(out, r#","block_height":"#, height);
    }
}

/// How far the fills have come, which can be a moment behind the books.
#[derive(Default)]
pub struct FillsHeight(Option<Height>);

impl FillsHeight {
    pub fn follow(&mut self, event: &Event, cx: &Context) {
        match event {
            Event::Fills(batch) => self.0 = Some(batch.stamp.height),
            Event::Reset => self.0 = self.0.or(Some(cx.books.stamp.height)),
            _ => {}
        }
    }

    pub fn get(&self) -> Height {
        self.0.unwrap_or(0)
    }

    /// Sends the message that `encode` makes of each block that the subscriber missed.
    pub fn replay(
        &self,
        who: Subscriber,
        after: Height,
        cx: &mut Context,
        encode: impl Fn(&[Fill], Height) -> Option<Frame> + Send + 'static,
    ) {
        if after < self.get() {
            let steps = cx.archive.fills(after, self.get()).map(move |batch| {
                let batch = batch.map_err(|_| Close::REPLAY_FAILED)?;
                Ok(encode(&Fill::parse_all(&batch.events), batch.stamp.height))
            });
            cx.out.send_deferred(who, Deferred::in_steps(REPLAY_BYTES, steps));
        }
    }
}

/// One topic's subscribers.
#[derive(Default)]
pub struct Listeners {
    /// Those who get no heights, and those who do. Each is with the last block that it has already.
    by_wish: [Vec<(Subscriber, Height)>; 2],
}

impl Listeners {
    pub fn is_empty(&self) -> bool {
        self.by_wish.iter().all(Vec::is_empty)
    }

    pub fn add(&mut self, who: Subscriber, past: &Past) {
        self.by_wish[usize::from(past.wants_heights)].push((who, past.known_height()));
    }

    pub fn remove(&mut self, who: Subscriber) {
        self.by_wish.iter_mut().for_each(|listeners| listeners.retain(|&(other, _)| other != who));
    }

    pub fn send(&self, height: Height, out: &mut Clients, encode: impl Fn(Option<Height>) -> Frame) {
        for (listeners, shown) in self.by_wish.iter().zip([None, Some(height)]).filter(|(list, _)| !list.is_empty()) {
            let frame = encode(shown);
            listeners.iter().filter(|&&(_, has)| has < height).for_each(|&(who, _)| out.send(who, &frame));
        }
    }
}
