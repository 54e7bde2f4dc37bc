//! What a channel is.

use std::hash::Hash;
use std::sync::Arc;

use hypergate_core::Stamp;
use hypergate_core::update::{Fills, Update};
use hypergate_websocket::Close;
use serde_json::Value;

use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{Start, Viewer};
use crate::message::{Deferred, Message, Messages};
use crate::mirror::Mirror;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Content, Kind, Publication, Subject};

/// About what a replay holds while it reads.
pub const REPLAY_BYTES: usize = 4 << 20;

/// One subscription's meaning. Two that are equal are the same subscription, and get the same frames.
///
/// A subscriber's life has three stages. [`view`](Self::view) runs on the book thread, between two blocks.
/// [`greet`](Self::greet) then sends the first messages from that view. After that, [`encode`](Self::encode) gets
/// every later publication that it asked for. So the first messages and the later ones can neither overlap nor leave a
/// hole.
///
/// All but `view` run on a thread that serves other keys too, so each call should take well under a millisecond.
pub trait Channel: Ord + Hash + Send + Sync + Sized + 'static {
    /// What a joiner needs to know of the market.
    type View: Default + Send + 'static;
    /// What a hub keeps for all of its subscribers of this topic.
    type State: Default + 'static;

    fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error>;

    /// The publications that it needs. With [`Kind::Reset`], it is greeted again with a new view after a recovery.
    fn kinds(&self) -> &'static [Kind];

    /// It gets only the publications that are about one of these.
    fn subjects(&self) -> Vec<Subject>;

    /// Whether subscribing to this ends the connection's subscription to `earlier`.
    fn replaces(&self, _earlier: &Self) -> bool {
        false
    }

    /// About how many coins or addresses it covers. Its memory is in proportion.
    fn breadth(&self) -> usize {
        1
    }

    /// The `/info` request that gives the topic's history, should there be an upstream.
    fn history_request(&self, _now: Stamp) -> Option<Value> {
        None
    }

    /// Cuts the answer to that request down to what [`view`](Self::view) needs, before it reaches the book thread.
    fn digest_history(&self, history: Vec<Value>) -> Vec<Value> {
        history
    }

    /// An error refuses the subscription before it is acknowledged.
    fn view(&self, _market: &mut Viewer, _start: &mut Start) -> Result<Self::View, Error> {
        Ok(Self::View::default())
    }

    /// Sends the first messages. If there are many, it sends some and asks to be called again.
    fn greet(self: &Arc<Self>, _state: &mut Self::State, _view: &mut Self::View, _joiner: &mut Joiner) -> Greeting {
        Greeting::Done
    }

    /// Brings the state up to date, and says when the messages are to be made.
    fn follow(&self, _state: &mut Self::State, _publication: &Publication, _mirror: &Mirror) -> Due {
        Due::Encode
    }

    /// Makes a publication's messages. They are shared with every hub that has this topic, so they may depend on
    /// nothing but the arguments.
    fn encode(&self, _state: &Self::State, _publication: &Publication, _out: &mut Messages) {}

    /// For a channel of states: sends the next one that is due. Returns whether there may be more.
    fn send_state(&self, _state: &mut Self::State, _mirror: &Mirror, _out: &mut Messages) -> bool {
        false
    }
}

/// What a publication asks of a topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    Nothing,
    /// A call to [`Channel::encode`].
    Encode,
    /// About this many calls to [`Channel::send_state`].
    States(usize, Cost),
}

/// How much work one state is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cost {
    /// It goes out first.
    Low,
    /// It goes out with every block, after the cheap messages.
    Medium,
    /// It goes out when there is time, and a burst of blocks may give one message.
    High,
}

/// For a resuming subscriber of a channel of fills: sends what [`Channel::encode`] makes of each block that it missed.
pub fn replay_fills<C: Channel<State = ()>>(topic: &Arc<C>, joiner: &mut Joiner) {
    let Some(after) = joiner.start.resume_after.filter(|&after| after < joiner.cut.fills_height) else { return };
    let topic = topic.clone();
    let steps = joiner.cut.history.fills(after, joiner.cut.fills_height).map(move |batch| {
        let batch = batch.map_err(|_| Close::REPLAY_FAILED)?;
        let content = Content::Update(Update::Fills(Fills::parse(&batch).into()));
        let mut out = Messages::new(Some(batch.stamp.height));
        topic.encode(&(), &Publication::new(content, batch.stamp.height, Arc::default()), &mut out);
        Ok(if let Some(Message::Stream(frame)) = out.into_vec().pop() { Some(frame) } else { None })
    });
    joiner.deferred = Some(Deferred::new(REPLAY_BYTES, steps));
}
