use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use super::PATIENCE;

/// It reads only when asked to, so a test makes a slow reader by not asking.
pub struct Client {
    pub socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
}

impl Client {
    /// The error is the HTTP status of a refusal.
    pub async fn connect(request: impl IntoClientRequest + Unpin) -> Result<Self, u16> {
        let config = WebSocketConfig::default().max_message_size(None).max_frame_size(None);
        match tokio_tungstenite::connect_async_with_config(request, Some(config), true).await {
            Ok((socket, _)) => Ok(Self { socket }),
            Err(Error::Http(response)) => Err(response.status().as_u16()),
            Err(error) => panic!("cannot connect: {error}"),
        }
    }

    pub async fn send(&mut self, request: impl ToString) {
        self.socket.send(Message::text(request.to_string())).await.unwrap();
    }

    /// The error is the close code, 1006 if there was no close frame.
    pub async fn try_text(&mut self) -> Result<String, u16> {
        loop {
            match timeout(PATIENCE, self.socket.next()).await.expect("no message came") {
                Some(Ok(Message::Text(text))) => return Ok(text.to_string()),
                Some(Ok(Message::Close(frame))) => return Err(frame.map_or(1005, |frame| frame.code.into())),
                Some(Ok(Message::Binary(_))) => panic!("a binary frame"),
                Some(Ok(_)) => {}
                Some(Err(_)) | None => return Err(1006),
            }
        }
    }

    pub async fn next(&mut self) -> Value {
        serde_json::from_str(&self.try_text().await.expect("the connection closed with")).unwrap()
    }

    /// The next message's `data`. It must be of this channel.
    pub async fn data(&mut self, channel: &str) -> Value {
        let mut message = self.next().await;
        assert_eq!(message["channel"], channel, "{message}");
        message["data"].take()
    }

    /// Passes over messages until one is wanted.
    pub async fn next_where(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        let search = async {
            loop {
                let message = self.next().await;
                if is_wanted(&message) {
                    return message;
                }
            }
        };
        timeout(PATIENCE, search).await.expect("no such message came")
    }

    /// The next message that is no `feedStatus`.
    pub async fn news(&mut self) -> Value {
        self.next_where(|message| message["channel"] != "feedStatus").await
    }

    /// Passes over messages until a `feedStatus` has this state, and gives its `data`.
    pub async fn status(&mut self, state: &str) -> Value {
        let is_wanted = |message: &Value| message["channel"] == "feedStatus" && message["data"]["state"] == state;
        self.next_where(is_wanted).await["data"].take()
    }

    /// Gives the subscription as acknowledged.
    pub async fn subscribe(&mut self, subscription: Value) -> Value {
        self.send(json!({"method": "subscribe", "subscription": subscription})).await;
        let mut answer = self.news().await;
        assert_eq!(answer["channel"], "subscriptionResponse", "{answer}");
        answer["data"]["subscription"].take()
    }

    /// Gives the error's text.
    pub async fn refused(&mut self, subscription: Value) -> String {
        self.send(json!({"method": "subscribe", "subscription": subscription})).await;
        self.data("error").await.as_str().unwrap().into()
    }

    /// Gives the messages that come before the acknowledgement.
    pub async fn unsubscribe(&mut self, subscription: Value) -> Vec<Value> {
        self.send(json!({"method": "unsubscribe", "subscription": subscription})).await;
        let mut before = Vec::new();
        loop {
            let message = self.next().await;
            if message["channel"] == "subscriptionResponse" {
                assert_eq!(message["data"]["method"], "unsubscribe");
                return before;
            }
            before.push(message);
        }
    }

    /// Everything that it has been sent so far: a request to the engine comes after it.
    pub async fn rest(&mut self) -> Vec<Value> {
        let marker = json!({"type": "orderUpdates", "user": format!("0x{:040x}", 7)});
        self.send(json!({"method": "subscribe", "subscription": marker})).await;
        let mut messages = Vec::new();
        loop {
            match self.next().await {
                message if message["channel"] == "subscriptionResponse" => break,
                message => messages.push(message),
            }
        }
        messages.extend(self.unsubscribe(marker).await);
        messages
    }

    /// Reads on to the end, and gives the close code.
    pub async fn close_code(&mut self) -> u16 {
        loop {
            if let Err(code) = self.try_text().await {
                return code;
            }
        }
    }
}
