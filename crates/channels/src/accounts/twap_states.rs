//! `twapStates`: a user's running TWAP orders on one dex.

use std::sync::Arc;

use hypergate_core::{Address, Coin, Stamp};
use serde_json::{Value, json};

use crate::channel::Channel;
use crate::coins::Dex;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::history_kinds::{HistoryKind, TwapHistory};
use crate::market::{Start, Viewer, twaps};
use crate::message::{Frame, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Content, Kind, Publication, RunningTwaps, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TwapStates {
    user: Address,
    dex: Dex,
}

impl Channel for TwapStates {
    type View = RunningTwaps;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        Ok(Self { user: subscription.address("user")?, dex: Dex(subscription.or_default("dex", "")?) })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::TwapStates]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::User(self.user)]
    }

    fn shows_past(&self) -> bool {
        true
    }

    fn history_request(&self, now: Stamp) -> Option<Value> {
        Some(TwapHistory::request(self.user, now.time))
    }

    fn digest_history(&self, history: Vec<Value>) -> Vec<Value> {
        twaps::still_running(history)
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<RunningTwaps, Error> {
        market.check_dex(&self.dex)?;
        market.state.tape.twaps.learn(self.user, std::mem::take(&mut start.upstream_history));
        Ok(market.state.tape.twaps.of(self.user))
    }

    fn greet(self: &Arc<Self>, (): &mut (), running: &mut RunningTwaps, joiner: &mut Joiner) -> Greeting {
        // An empty first message would say that none is running.
        if !(joiner.start.lacks_history && running.is_empty()) {
            self.send(running, &mut joiner.out);
        }
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        if let Content::TwapStates(by_user) = &publication.content
            && let Some(running) = by_user.get(&self.user)
        {
            self.send(running, out);
        }
    }
}

impl TwapStates {
    fn send(&self, running: &RunningTwaps, out: &mut Messages) {
        let is_own = |state: &Value| self.dex.has(&Coin::named(state["coin"].as_str().unwrap_or_default()));
        let states: Vec<_> =
            running.iter().filter(|(_, state)| is_own(state)).map(|(id, state)| (id, &**state)).collect();
        let data = json!({"dex": self.dex.0, "user": self.user, "states": states});
        out.latest(0, Frame::text(&json!({"channel": "twapStates", "data": data}).to_string()));
    }
}
