//! `builderLiquidations`: the liquidations of a builder's users.

use hypergate_core::Address;
use hypergate_core::json::put;
use serde_json::{Map, Value, json};

use crate::aggregate::merge_fills;
use crate::channel::Channel;
use crate::coins::Dex;
use crate::error::Error;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription, refuse_stray_filters};
use crate::publication::{Content, Kind, Liquidations, Publication, Subject};

/// A fill ends with these keys, in this order, each `null` if it has no value.
const LAST_KEYS: [&str; 8] =
    ["cloid", "builderFee", "deployerFee", "feeToken", "builder", "twapId", "liquidation", "user"];

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BuilderLiquidations {
    builder: Address,
    dex: Option<Dex>,
    aggregates: bool,
}

impl Channel for BuilderLiquidations {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        let builder = subscription.builder()?;
        refuse_stray_filters(subscription, &["builder", "dex"])?;
        let aggregates = subscription.or_default("aggregateByTime", false)?;
        let dex = subscription.optional::<String>("dex")?;
        Ok(Self { builder, aggregates, dex: dex.map(|name| Dex(if name == "main" { String::new() } else { name })) })
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Liquidations]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::Builder(self.builder)]
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        let Content::Liquidations(Liquidations { fills, by_builder }) = &publication.content else { return };
        let Some(own) = by_builder.get(&self.builder) else { return };
        let fills = fills.at(own).filter(|fill| self.dex.as_ref().is_none_or(|dex| dex.has(&fill.coin)));
        let fills = fills.filter_map(|fill| Some((fill.user, serde_json::from_str(fill.json).ok()?)));
        let fills = if self.aggregates { merge_fills(fills) } else { fills.collect() };
        let pairs: Vec<_> =
            fills.into_iter().filter_map(|(user, fill)| Some((user, spell(fill, user, self.builder)?))).collect();
        if !pairs.is_empty() {
            out.event(pairs.len() * 600, |out| {
                put!(out, r#"{"type":"builderLiquidations","liquidations":"#, json!(pairs));
            });
        }
    }
}

fn spell(fill: Value, user: Address, builder: Address) -> Option<Map<String, Value>> {
    let Value::Object(mut fill) = fill else { return None };
    fill.extend([("user".into(), json!(user)), ("builder".into(), json!(builder))]);
    for key in LAST_KEYS {
        let value = fill.shift_remove(key).unwrap_or_default();
        fill.insert(key.into(), value);
    }
    Some(fill)
}
