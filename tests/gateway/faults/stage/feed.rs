//! One subscription to events: how to ask for it, and what it must bring of each block.

use std::collections::BTreeMap;

use fastrand::Rng;
use hypergate_simulator::Stream;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::model::{COINS, Model, Moment};
use crate::harness::spell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    AllFills,
    Positions,
    Trades,
    UserFills,
    WalletFills,
    UserOrders,
    WalletOrders,
}

pub struct Feed {
    pub form: Form,
    coin: &'static str,
    users: Vec<Value>,
}

impl Feed {
    /// Of some users who have had orders.
    pub fn pick(form: Form, model: &Model, rng: &mut Rng) -> Self {
        let (now, coin) = (model.ago(0), rng.choice(COINS).unwrap());
        let resting = COINS.into_iter().flat_map(|coin| now.orders(coin)).flatten();
        let mut users: Vec<_> = resting.map(|entry| entry[0].clone()).collect();
        users.sort_by_key(Value::to_string);
        users.dedup();
        rng.shuffle(&mut users);
        users.truncate(if matches!(form, Form::UserFills | Form::UserOrders) { 1 } else { 12 });
        Self { form, coin, users }
    }

    pub fn stream(&self) -> Stream {
        if matches!(self.form, Form::UserOrders | Form::WalletOrders) { Stream::OrderStatuses } else { Stream::Fills }
    }

    pub fn channel(&self) -> &'static str {
        match self.form {
            Form::AllFills => "allFills",
            Form::Positions => "positions",
            Form::Trades => "trades",
            Form::UserFills | Form::WalletFills => "userFills",
            Form::UserOrders | Form::WalletOrders => "orderUpdates",
        }
    }

    pub fn subscription(&self) -> Value {
        match self.form {
            Form::AllFills | Form::Positions => json!({"type": self.channel()}),
            Form::Trades => json!({"type": self.channel(), "coin": self.coin}),
            Form::UserFills | Form::UserOrders => json!({"type": self.channel(), "user": self.users[0]}),
            Form::WalletFills | Form::WalletOrders => json!({"type": self.channel(), "addresses": self.users}),
        }
    }

    /// What tells each of the block's events from the others, in their order.
    pub fn due(&self, moment: &Moment) -> Vec<String> {
        let events = moment.events(self.stream()).iter();
        match self.form {
            Form::AllFills => events.map(|pair| fill(&pair[1])).collect(),
            Form::Positions => {
                let owners = events.map(|pair| ((pair[0].to_string(), pair[1]["coin"].to_string()), pair));
                BTreeMap::from_iter(owners).into_values().map(|pair| position(&position_after(pair))).collect()
            }
            Form::Trades => {
                let takers =
                    events.map(|pair| &pair[1]).filter(|fill| fill["coin"] == self.coin && fill["crossed"] == true);
                takers.map(trade).collect()
            }
            Form::UserFills | Form::WalletFills => {
                events.filter(|pair| self.users.contains(&pair[0])).map(|pair| fill(&pair[1])).collect()
            }
            Form::UserOrders | Form::WalletOrders => {
                events.filter(|event| self.users.contains(&event["user"])).map(status).collect()
            }
        }
    }

    /// The same, of a message's events.
    pub fn sent(&self, message: &Value) -> Vec<String> {
        let (events, gist): (_, fn(&Value) -> String) = match self.form {
            Form::AllFills | Form::WalletFills => (&message["fills"], |pair| fill(&pair[1])),
            Form::Positions => (&message["data"]["positions"], position),
            Form::Trades => (&message["data"], trade),
            Form::UserFills => (&message["data"]["fills"], fill),
            Form::UserOrders => (&message["data"], status),
            Form::WalletOrders => (&message["updates"], status),
        };
        events.as_array().unwrap().iter().map(gist).collect()
    }
}

fn trade(trade: &Value) -> String {
    format!("{} {}@{}", trade["tid"], trade["sz"], trade["px"])
}

fn fill(fill: &Value) -> String {
    format!("{} of {}", trade(fill), fill["oid"])
}

fn position_after(pair: &Value) -> Value {
    let [start, size] = ["startPosition", "sz"].map(|key| pair[1][key].as_str().unwrap().parse::<Decimal>().unwrap());
    let szi = if pair[1]["side"] == "B" { start + size } else { start - size };
    json!({"user": pair[0], "coin": pair[1]["coin"], "szi": spell(szi)})
}

fn position(position: &Value) -> String {
    format!("{} has {} {}", position["user"], position["szi"], position["coin"])
}

fn status(status: &Value) -> String {
    format!("{} {}", status["order"]["oid"], status["status"])
}
