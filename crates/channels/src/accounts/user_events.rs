//! `userEvents`: a user's fills, funding payments, and the cancels that the exchange made.

use hypergate_core::Address;
use hypergate_core::json::{put, put_array};
use hypergate_core::update::Update;

use crate::channel::Channel;
use crate::error::Error;
use crate::message::Messages;
use crate::protocol::{Dialect, Subscription};
use crate::publication::{Kind, Publication, Subject};

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserEvents(Address);

impl Channel for UserEvents {
    type View = ();
    type State = ();

    fn parse(subscription: &mut Subscription, _: Dialect) -> Result<Self, Error> {
        subscription.address("user").map(Self)
    }

    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Fills, Kind::Misc, Kind::Statuses]
    }

    fn subjects(&self) -> Vec<Subject> {
        vec![Subject::User(self.0)]
    }

    fn encode(&self, (): &(), publication: &Publication, out: &mut Messages) {
        match publication.update() {
            Some(Update::Fills(fills)) => {
                let own = fills.at(fills.by_user().get(&self.0));
                send_list(out, "fills", own.collect(), |out, fill| put!(out, fill.json));
            }
            Some(Update::Misc(misc)) => {
                misc.parsed().fundings.of(self.0).for_each(|payment| send(out, "funding", |out| put!(out, payment)));
            }
            Some(Update::Statuses(statuses)) => {
                // The user's own cancel is `canceled`. The exchange's give their reason, as in `marginCanceled`.
                let own = statuses.at(statuses.by_user().get(&self.0));
                let cancels = own.filter(|status| status.word().ends_with(br#"Canceled""#));
                send_list(out, "nonUserCancel", cancels.collect(), |out, status| {
                    put!(out, r#"{"coin":"#, status.order.coin(), r#","oid":"#, status.order.oid(), "}");
                });
            }
            _ => {}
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
