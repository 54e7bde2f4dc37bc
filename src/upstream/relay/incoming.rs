//! Reads a message of the upstream. All that is slow happens here, before the relay is locked.

use std::collections::HashMap;

use hypergate_channels::Frame;
use hypergate_channels::catalogue::Nature;
use hypergate_core::Address;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::book_message::BookMessage;
use super::route::{Kind, Labels, Route};
use super::topic;

pub enum Incoming {
    /// A pong, a greeting, or anything else that belongs to no stream.
    Noise,
    /// What may have been a message of any stream.
    Garbled,
    Subscribed(Map<String, Value>),
    Unsubscribed(Option<Route>),
    /// With the subscription that the text quotes, if any.
    Error(String, Option<Route>),
    Data(Box<Data>),
}

pub struct Data {
    pub frame: Frame,
    /// `None` if the channel is unknown, or not one that shares a socket.
    pub route: Option<Route>,
    /// Whose it says that it is.
    pub user: Option<Address>,
    /// A candle's start.
    pub period: Option<u64>,
    pub book: Option<BookMessage>,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    channel: Option<String>,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Acknowledgement {
    method: String,
    subscription: Map<String, Value>,
}

impl Incoming {
    /// With `keeps_books`, an `l4Book` message is read in full.
    pub fn parse(text: &str, keeps_books: bool) -> Self {
        if !text.trim_start().starts_with('{') {
            return Self::Noise;
        }
        let Ok(Envelope { channel, data }) = serde_json::from_str(text) else { return Self::Garbled };
        let data = data.map_or("null", RawValue::get);
        match channel.as_deref() {
            Some("pong" | "post") => Self::Noise,
            Some("subscriptionResponse") => match serde_json::from_str::<Acknowledgement>(data) {
                Ok(echo) if echo.method == "subscribe" => Self::Subscribed(echo.subscription),
                Ok(echo) => Self::Unsubscribed(topic::route(&echo.subscription)),
                Err(_) => Self::Garbled,
            },
            Some("error") => Self::error(serde_json::from_str(data).unwrap_or_else(|_| data.into())),
            Some("trades") if data == "[]" => Self::Noise,
            channel => {
                let kind = channel.and_then(Kind::named);
                Data::read(text, kind, data, keeps_books).map_or(Self::Garbled, |data| Self::Data(Box::new(data)))
            }
        }
    }

    fn error(text: String) -> Self {
        let quoted = text.find('{').zip(text.rfind('}')).and_then(|(start, end)| text.get(start..=end));
        let mut quoted: Map<_, _> = quoted.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        if let Some(Value::Object(subscription)) = quoted.remove("subscription") {
            quoted = subscription;
        }
        Self::Error(text, topic::route(&quoted))
    }
}

impl Data {
    /// `None` if it lacks what its channel's messages have.
    fn read(text: &str, kind: Option<Kind>, data: &str, keeps_books: bool) -> Option<Self> {
        let nature = kind.map(|kind| kind.relaying.nature);
        if matches!(nature, Some(Nature::State | Nature::Candles)) && !data.starts_with(['{', '[']) {
            return None;
        }
        let is_book = nature == Some(Nature::Book);
        let fields = if is_book { HashMap::new() } else { first_object(data).unwrap_or_default() };
        let string = |key| serde_json::from_str::<String>(fields.get(key)?.get()).ok();
        let coin = if is_book { first_coin(data) } else { string("coin").or_else(|| string("s")) };
        let (interval, dex) = (string("i"), string("dex"));
        let labels = Labels { coin: coin.as_deref(), interval: interval.as_deref(), dex: dex.as_deref() };
        let route = match kind.filter(|kind| kind.relaying.label.is_some()).map(|kind| Route::new(kind, &labels)) {
            // `Updates` with nothing in them name no coin.
            Some(None) if !(is_book && data.contains("book_diffs")) => return None,
            route => route.flatten(),
        };
        Some(Self {
            frame: Frame::text(text),
            route,
            user: string("user").filter(|_| data.starts_with('{')).and_then(Address::parse),
            period: fields.get("t").and_then(|start| start.get().parse().ok()),
            book: (is_book && keeps_books).then(|| BookMessage::parse(data)).flatten(),
        })
    }
}

/// The object itself, or the first in a list.
fn first_object(json: &str) -> Option<HashMap<String, &RawValue>> {
    serde_json::Deserializer::from_str(json.strip_prefix('[').unwrap_or(json)).into_iter().next()?.ok()
}

/// `Updates` name their coin only in their events.
fn first_coin(json: &str) -> Option<String> {
    let value = json.split_once(r#""coin""#)?.1.trim_start().strip_prefix(':')?;
    serde_json::Deserializer::from_str(value).into_iter().next()?.ok()
}
