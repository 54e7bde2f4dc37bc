//! An upstream, or a node's `/info`, that does nothing but tell the time, and what a test tells it to.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper::{Request, Response, header};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_util::sync::{CancellationToken, DropGuard};
use tungstenite::Message;
use tungstenite::handshake::derive_accept_key;
use tungstenite::protocol::Role;

use crate::harness::PATIENCE;

type Reply = Response<Full<Bytes>>;

pub struct Mock {
    pub address: SocketAddr,
    calls: mpsc::UnboundedReceiver<Call>,
    upgrades: mpsc::UnboundedReceiver<Call>,
    lag_secs: Arc<AtomicU64>,
    _serving: DropGuard,
}

/// One HTTP request. Holding it hangs the caller, and dropping it breaks the connection.
pub struct Call {
    /// With the query.
    pub path: String,
    pub body: String,
    pub authorization: Option<String>,
    upgrade: Option<(String, OnUpgrade)>,
    reply: oneshot::Sender<Reply>,
}

/// The upstream's end of one WebSocket. Dropping it breaks the connection.
pub struct Peer(WebSocketStream<TokioIo<Upgraded>>);

impl Mock {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, stop) = (listener.local_addr().unwrap(), CancellationToken::new());
        let ((posts, calls), (sockets, upgrades)) = (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let lag_secs = Arc::<AtomicU64>::default();
        let lag = lag_secs.clone();
        let service = service_fn(move |request: Request<Incoming>| {
            pass_on(
                if request.headers().contains_key(header::UPGRADE) { sockets.clone() } else { posts.clone() },
                request,
                lag.load(Ordering::Relaxed),
            )
        });
        tokio::spawn(stop.clone().run_until_cancelled_owned(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(
                    http1::Builder::new().serve_connection(TokioIo::new(socket), service.clone()).with_upgrades(),
                );
            }
        }));
        Self { address, calls, upgrades, lag_secs, _serving: stop.drop_guard() }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// How old its answer to `exchangeStatus` is.
    pub fn set_lag(&self, seconds: u64) {
        self.lag_secs.store(seconds, Ordering::Relaxed);
    }

    pub async fn call(&mut self) -> Call {
        timeout(PATIENCE, self.calls.recv()).await.expect("no request came").unwrap()
    }

    /// Answers the next request, and gives its body.
    pub async fn answer(&mut self, status: u16, body: impl ToString) -> String {
        self.call().await.answer(status, body)
    }

    /// Answers every request as `answer` says, until `work` is done.
    pub async fn serve<T>(&mut self, answer: impl Fn(&Value) -> (u16, Value), work: impl Future<Output = T>) -> T {
        let serving = async {
            while let Some(call) = self.calls.recv().await {
                let (status, body) = answer(&serde_json::from_str(&call.body).unwrap());
                call.answer(status, body);
            }
        };
        tokio::select! {
            outcome = work => outcome,
            () = serving => panic!("the mock stopped"),
        }
    }

    pub fn has_no_call(&self) -> bool {
        self.calls.is_empty()
    }

    pub async fn upgrade(&mut self) -> Call {
        timeout(PATIENCE, self.upgrades.recv()).await.expect("no socket came").unwrap()
    }

    pub async fn peer(&mut self) -> Peer {
        let Call { upgrade, reply, .. } = self.upgrade().await;
        let (key, upgraded) = upgrade.unwrap();
        let response = Response::builder().status(101).header(header::CONNECTION, "upgrade");
        let response = response.header(header::UPGRADE, "websocket").header(header::SEC_WEBSOCKET_ACCEPT, key);
        reply.send(response.body(Full::default()).unwrap()).unwrap();
        Peer(WebSocketStream::from_raw_socket(TokioIo::new(upgraded.await.unwrap()), Role::Server, None).await)
    }
}

async fn pass_on(
    test: mpsc::UnboundedSender<Call>,
    mut request: Request<Incoming>,
    lag_secs: u64,
) -> Result<Reply, &'static str> {
    let key = request.headers().get(header::SEC_WEBSOCKET_KEY).map(|key| derive_accept_key(key.as_bytes()));
    let (upgrade, path) = (key.map(|key| (key, hyper::upgrade::on(&mut request))), request.uri().to_string());
    let authorization = request.headers().get(header::AUTHORIZATION).map(|value| value.to_str().unwrap().to_owned());
    let body = String::from_utf8(request.collect().await.map_err(|_| "no body")?.to_bytes().into()).unwrap();
    if body == r#"{"type":"exchangeStatus"}"# {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64 - 1_000 * lag_secs;
        return Ok(Response::new(json!({"time": time}).to_string().into()));
    }
    let (reply, replied) = oneshot::channel();
    let _ = test.send(Call { path, body, authorization, upgrade, reply });
    replied.await.map_err(|_| "dropped")
}

impl Call {
    /// Gives the request's body.
    pub fn answer(self, status: u16, body: impl ToString) -> String {
        let _ = self.reply.send(Response::builder().status(status).body(body.to_string().into()).unwrap());
        self.body
    }
}

impl Peer {
    pub async fn send(&mut self, message: impl ToString) {
        self.0.send(Message::text(message.to_string())).await.unwrap();
    }

    pub async fn publish(&mut self, channel: &str, data: &Value) {
        self.send(json!({"channel": channel, "data": data})).await;
    }

    /// In one write, so that no time passes between them.
    pub async fn publish_together(&mut self, channel: &str, all: &[Value]) {
        for data in all {
            self.0.feed(Message::text(json!({"channel": channel, "data": data}).to_string())).await.unwrap();
        }
        self.0.flush().await.unwrap();
    }

    /// The next request that is no ping. `None` if the gateway has closed the socket.
    pub async fn request(&mut self) -> Option<Value> {
        loop {
            let message = timeout(PATIENCE, self.0.next()).await.expect("no request came")?.ok()?;
            let request: Value = serde_json::from_str(message.to_text().unwrap()).unwrap();
            if request["method"] != "ping" {
                return Some(request);
            }
            self.send(json!({"channel": "pong"})).await;
        }
    }

    /// Acknowledges the next request, which must have this method. Gives its subscription.
    pub async fn acknowledge(&mut self, method: &str) -> Value {
        let mut request = self.request().await.unwrap();
        assert_eq!(request["method"], method, "{request}");
        self.publish("subscriptionResponse", &request).await;
        request["subscription"].take()
    }
}
