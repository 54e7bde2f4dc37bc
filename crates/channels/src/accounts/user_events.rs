//! `userEvents`: a user's fills, funding payments, TWAPs and liquidations, and the cancels that the exchange made.

use std::sync::Arc;

use hypergate_core::Address;
use hypergate_core::json::{put, put_array};
use hypergate_core::update::Update;

use super::liquidation;
use crate::channel::{Channel, Earliness};
use crate::error::Error;
use crate::market::history_kinds::{HistoryKind, TwapHistory, TwapSliceFills, Wanted};
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserEvents {
    user: Address,
    dialect: Dialect,
}

impl Channel for UserEvents {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, dialect: Dialect) -> Result<Self, Error> {
        Ok(Self { user: subscription.address("user")?, dialect })
    }

    fn earliness(&self) -> Earliness {
        Earliness::Always
    }

    fn kinds(&self) -> &'static [Kind] {
        // A liquidation is made of two streams, so it waits for the whole block.
        &[Kind::Fills, Kind::Misc, Kind::Statuses, Kind::Twaps, Kind::Block]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::User(self.user)]
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        match publication.update() {
            Some(update @ Update::Fills(fills)) => {
                let own = fills.at(fills.by_user().get(&self.user));
                let shown = own.filter(|fill| self.dialect == Dialect::Goldrush || fill.twap_id.is_none());
                send_list(out, "fills", shown.collect(), |out, fill| put!(out, fill.json));
                self.send_items::<TwapSliceFills>("twapSliceFills", update, out);
            }
            Some(update @ Update::Twaps(_)) => self.send_items::<TwapHistory>("twapHistory", update, out),
            Some(Update::Misc(misc)) => {
                misc.parsed().fundings.of(self.user).for_each(|payment| send(out, "funding", |out| put!(out, payment)));
            }
            Some(Update::Statuses(statuses)) => {
                // The user's own cancel is `canceled`. The exchange's give their reason, as in `marginCanceled`.
                let own = statuses.at(statuses.by_user().get(&self.user));
                let cancels = own.filter(|status| status.word().ends_with(br#"Canceled""#));
                send_list(out, "nonUserCancel", cancels.collect(), |out, status| {
                    put!(out, r#"{"coin":"#, status.order.coin(), r#","oid":"#, status.order.oid(), "}");
                });
            }
            _ => self.send_liquidations(&publication.parts(), out),
        }
    }

    fn replay(&self, parts: &[Arc<Publication>], out: &mut Messages) {
        parts.iter().for_each(|part| self.encode(&(), part, out));
        self.send_liquidations(parts, out);
    }
}

impl UserEvents {
    fn send_items<K: HistoryKind>(&self, kind: &str, update: &Update, out: &mut Messages) {
        if let Some(items) = K::items(update, Wanted::User(self.user)) {
            send_list(out, kind, items.of(self.user).collect(), |out, item| put!(out, item));
        }
    }

    fn send_liquidations(&self, block: &[Arc<Publication>], out: &mut Messages) {
        let fills = block.iter().find_map(|part| part.fills());
        for part in block {
            if let Some(Update::Misc(misc)) = part.update() {
                for found in liquidation::find(self.user, misc, fills) {
                    send(out, "liquidation", |out| put!(out, found));
                }
            }
        }
    }
}

/// Sends nothing if there are no items.
fn send_list<T>(out: &mut Messages, kind: &str, items: Vec<T>, put_item: impl FnMut(&mut Vec<u8>, T)) {
    if !items.is_empty() {
        send(out, kind, |out| put_array(out, items, put_item));
    }
}

fn send(out: &mut Messages, kind: &str, put_value: impl FnOnce(&mut Vec<u8>)) {
    out.event(512, |out| {
        put!(out, r#"{"channel":"user","data":{""#, kind, "\":");
        put_value(out);
        out.push(b'}');
    });
}
