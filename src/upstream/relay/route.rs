//! Tells which topic a message on a shared socket belongs to.

use hypergate_channels::catalogue::{self, Label, Relaying};

/// A type that upstreams are known to have.
#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    pub relaying: Relaying,
}

impl Kind {
    /// By a subscription's type, or a message's channel.
    pub fn named(name: &str) -> Option<Self> {
        let entry = catalogue::find(match name {
            "user" => "userEvents",
            "activeSpotAssetCtx" => "activeAssetCtx",
            other => other,
        })?;
        Some(Self { name: entry.name, relaying: entry.relaying? })
    }
}

/// On one socket, it stands for one topic.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route {
    pub kind: &'static str,
    pub subject: String,
}

/// The fields of a subscription or a message that a [`Label`] may name.
#[derive(Default)]
pub struct Labels<'a> {
    pub coin: Option<&'a str>,
    pub interval: Option<&'a str>,
    pub dex: Option<&'a str>,
}

impl Route {
    pub fn new(kind: Kind, labels: &Labels) -> Option<Self> {
        let subject = match kind.relaying.label? {
            Label::None => String::new(),
            Label::Coin => labels.coin?.into(),
            Label::CoinAndInterval => format!("{} {}", labels.interval?, labels.coin?),
            Label::Dex => labels.dex.unwrap_or_default().into(),
        };
        Some(Self { kind: kind.name, subject })
    }
}
