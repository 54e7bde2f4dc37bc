//! What a channel is.

use std::hash::Hash;
use std::sync::Arc;

use hypergate_core::{Coin, Stamp};
use serde_json::Value;

use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{Start, Viewer};
use crate::message::Messages;
use crate::mirror::Mirror;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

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

    /// If it can be early, [`encode`](Self::encode) may get a block in several publications.
    fn earliness(&self) -> Earliness {
        Earliness::Never
    }

    /// The publications that it needs. With [`Kind::Sync`], it is greeted again with a new view after a recovery.
    fn kinds(&self) -> &'static [Kind];

    /// It gets only the publications that are about one of these. A coin that is not listed makes it invalid.
    fn subjects(&self) -> Vec<Subject>;

    /// Whether subscribing to this ends the connection's subscription to `earlier`.
    fn replaces(&self, _earlier: &Self) -> bool {
        false
    }

    /// About how many coins or addresses it covers. Its memory is in proportion.
    fn breadth(&self) -> usize {
        1
    }

    /// For a book that can be resumed: whether it has this coin's.
    fn covers(&self, _coin: &Coin) -> bool {
        false
    }

    /// Whether a resume gets no message for each missed block, and in [`greet`](Self::greet) what they touched.
    fn merges_missed(&self) -> bool {
        false
    }

    /// Whether its first message tells of the past, which is being rebuilt for a moment after a restart.
    fn shows_past(&self) -> bool {
        false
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

    /// Makes the messages of one whole block, from the parts that its streams have. It has no state to go by.
    fn replay(&self, parts: &[Arc<Publication>], out: &mut Messages) {
        parts.iter().for_each(|part| self.encode(&Self::State::default(), part, out));
    }

    /// For a channel of states: sends the next one that is due. Returns whether there may be more.
    fn send_state(&self, _state: &mut Self::State, _mirror: &Mirror, _out: &mut Messages) -> bool {
        false
    }
}

/// When a topic gets a block's parts, and does not wait for its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Earliness {
    Never,
    /// With `"early":true`.
    Asked,
    /// Also where the subscription does not say, and its key does.
    ByKey,
    /// Its messages never promised whole blocks.
    Always,
}

impl Earliness {
    pub fn unless(self, needs_whole_blocks: bool) -> Self {
        if needs_whole_blocks { Self::Never } else { self }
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
