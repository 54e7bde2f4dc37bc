//! `allMids`: the mid price of every coin of a dex, whenever one changes.

use std::sync::Arc;

use hypergate_core::json::{Quoted, put, put_joined};

use crate::channel::Channel;
use crate::coins::Dex;
use crate::error::Error;
use crate::joiner::{Greeting, Joiner};
use crate::market::{Answer, Start, Viewer};
use crate::message::{Frame, Messages};
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Content, Kind, Mid, Publication, Subject};

const MID_BYTES: usize = 28;

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AllMids(Dex);

impl Channel for AllMids {
    type View = Arc<Vec<Mid>>;
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        Ok(Self(Dex(subscription.optional("dex")?.unwrap_or_default())))
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Mids]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Any]
    }

    fn view(&self, market: &mut Viewer, _: &mut Start) -> Result<Self::View, Error> {
        market.check_dex(&self.0)?;
        Ok(market.state.mids.all())
    }

    fn greet(self: &Arc<Self>, (): &mut (), mids: &mut Self::View, joiner: &mut Joiner) -> Greeting {
        joiner.out.latest(0, self.message(mids));
        Greeting::Done
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        if let Content::Mids(mids) = &publication.content
            && mids.changed.as_ref().is_none_or(|changed| changed.iter().any(|coin| self.0.has(coin)))
        {
            out.latest(0, self.message(&mids.all));
        }
    }
}

impl AllMids {
    fn own<'a>(&self, mids: &'a [Mid]) -> impl Iterator<Item = &'a Mid> {
        mids.iter().filter(|mid| self.0.has(&mid.coin))
    }

    fn message(&self, mids: &[Mid]) -> Frame {
        Frame::build(64 + self.own(mids).count() * MID_BYTES, |out| {
            put!(out, r#"{"channel":"allMids","data":{"#);
            if !self.0.0.is_empty() {
                put!(out, r#""dex":"#, Quoted(&self.0.0), ",");
            }
            put!(out, r#""mids":"#);
            self.put_mids(out, mids);
            put!(out, "}}");
        })
    }

    fn put_mids(&self, out: &mut Vec<u8>, mids: &[Mid]) {
        out.push(b'{');
        put_joined(out, self.own(mids), |out, mid| put!(out, mid.coin, ":", mid.px));
        out.push(b'}');
    }
}

pub fn answer(request: &mut Subscription, dialect: Dialect, market: &mut Viewer) -> Result<Answer, Error> {
    let topic = AllMids::parse(request, dialect)?;
    let mut json = Vec::new();
    topic.put_mids(&mut json, &topic.view(market, &mut Start::default())?);
    Ok(Answer::Ready(json))
}
