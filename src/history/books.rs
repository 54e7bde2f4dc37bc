//! A book of the past, in the answer that the same request gets about the present.

use std::sync::Arc;
use std::time::Instant;

use hypergate_archive::Archive;
use hypergate_channels::catalogue::AnswerFn;
use hypergate_channels::protocol::{Dialect, Subscription};
use hypergate_channels::{Answer, MarketState, Store, Viewer};
use hypergate_core::book::Books;
use hypergate_core::{Follower, Input, Timing};

use crate::upstream::Error;

pub fn answer(
    archive: &Archive,
    books: Books,
    answer: AnswerFn,
    mut request: Subscription,
    dialect: Dialect,
) -> Result<Vec<u8>, Error> {
    let (mut follower, now) = (Follower::without_updates(Instant::now()), Instant::now());
    follower.step(Input::Snapshot(Box::new(books)), now);
    follower.step(Input::DRAINED, now);
    let mut state = MarketState::new(Arc::new(Store::new(Arc::new(archive.clone()), 0)));
    match answer(&mut request, dialect, &mut Viewer::new(&follower, &mut state, Timing::Whole))
        .map_err(|_| Error::Malformed("there was no such coin then, or an option is wrong"))?
    {
        Answer::Ready(json) => Ok(json),
        Answer::Slow { encode, .. } => Ok(encode()),
    }
}
