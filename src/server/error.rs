use hypergate_channels::protocol::{Subscription, reply};
use hypergate_websocket::Close;

/// Why a request on a WebSocket was not served.
pub enum Error {
    /// The client is told in these words, and the connection stays.
    Reply(String),
    /// A subscription was refused. The connection stays.
    Refused(Box<Subscription>, hypergate_channels::Error),
    Close(Close),
}

impl Error {
    /// About how long its text will be.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Reply(text) => text.len(),
            Self::Refused(subscription, _) => subscription.as_sent().len(),
            Self::Close(_) => 0,
        }
    }

    /// The text for the client, unless the connection must be closed.
    pub fn into_text(self) -> Result<String, Close> {
        match self {
            Self::Reply(text) => Ok(text),
            Self::Refused(subscription, error) => Ok(reply::refusal(&subscription, &error)),
            Self::Close(close) => Err(close),
        }
    }
}
