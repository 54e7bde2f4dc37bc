//! `candle`: the open candle of one coin and interval, whenever a trade changes it.

use std::sync::Arc;

use hypergate_core::json::put;
use hypergate_core::{Coin, Decimal, Stamp};
use serde_json::{Value, json};

use crate::channel::Channel;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::candles::INTERVALS;
use crate::market::{Start, Viewer};
use crate::message::{Frame, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Candle, Content, Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CandleSeries {
    coin: Coin,
    /// An index into [`INTERVALS`].
    interval: usize,
}

impl Channel for CandleSeries {
    type View = Option<Candle>;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let name: String = subscription.required("interval")?;
        let interval = INTERVALS.iter().position(|&(known, _)| known == name).ok_or(Error::Invalid)?;
        Ok(Self { coin: subscription.coin()?, interval })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Candles]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Coin(self.coin.clone())]
    }

    fn shows_past(&self) -> bool {
        true
    }

    fn history_request(&self, now: Stamp) -> Option<Value> {
        let (name, length) = INTERVALS[self.interval];
        let start = now.time - now.time % length;
        let end = start.saturating_add(length - 1);
        let request = json!({"coin": self.coin.name(), "interval": name, "startTime": start, "endTime": end});
        Some(json!({"type": "candleSnapshot", "req": request}))
    }

    fn view(&self, market: &mut Viewer, start: &mut Start) -> Result<Self::View, Error> {
        let upstream = start.upstream_history.iter().filter_map(from_upstream);
        let times = (market.state.tape.whole_since, market.state.published_through(&[Kind::Statuses]).time);
        Ok(market.state.tape.candles.open(&self.coin, self.interval, times, upstream))
    }

    fn greet(self: &Arc<Self>, (): &mut (), open: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        if let Some(open) = open {
            self.send(open, &mut joiner.out);
        }
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Content::Candles(candles) = &publication.content else { return };
        let own = candles.get(&self.coin).into_iter().flatten().filter(|(interval, _)| *interval == self.interval);
        own.for_each(|(_, candle)| self.send(candle, out));
    }
}

impl CandleSeries {
    fn send(&self, candle: &Candle, out: &mut Messages) {
        let (name, length) = INTERVALS[self.interval];
        let end = candle.start.saturating_add(length - 1);
        let frame = Frame::build(224, |out| {
            put!(out, r#"{"channel":"candle","data":{"t":"#, candle.start, r#","T":"#, end);
            put!(out, r#","s":"#, self.coin, r#","i":""#, name, r#"","o":"#, candle.open, r#","c":"#, candle.close);
            put!(out, r#","h":"#, candle.high, r#","l":"#, candle.low, r#","v":"#, candle.volume);
            put!(out, r#","n":"#, candle.trades, "}}");
        });
        // Each period is a state of its own, so a slow reader still gets every candle's last state.
        out.latest(candle.start, frame);
    }
}

fn from_upstream(json: &Value) -> Option<Candle> {
    let [open, close, high, low, volume] = ["o", "c", "h", "l", "v"].map(|key| Decimal::parse(json[key].as_str()?));
    let (start, trades) = (json["t"].as_u64()?, json["n"].as_u64()?);
    Some(Candle { start, open: open?, close: close?, high: high?, low: low?, volume: volume?, trades })
}
