//! An info server whose snapshots go as a test scripts them.

use std::collections::VecDeque;
use std::fs;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{Model, sleep_ms};

#[derive(Clone, Debug)]
pub enum Answer {
    /// The books as they were this many blocks ago.
    Behind(usize),
    /// The books as of the request, after this many milliseconds.
    Slow(u64),
    /// The books as of the request, once the token is cancelled.
    Held(CancellationToken),
    Refused,
    /// Success, but no file.
    Unwritten,
    Truncated,
}

pub struct InfoServer {
    pub url: String,
    pub shared: Arc<Script>,
    _serving: DropGuard,
}

/// The server without its HTTP.
pub struct Script {
    model: Model,
    script: Mutex<VecDeque<Answer>>,
    asked: Mutex<Vec<Instant>>,
}

impl InfoServer {
    pub async fn start(model: Model) -> Self {
        let shared = Arc::new(Script { model, script: Mutex::default(), asked: Mutex::default() });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, stop) = (format!("http://{}/info", listener.local_addr().unwrap()), CancellationToken::new());
        let server = axum::serve(listener, Router::new().route("/info", post(answer)).with_state(shared.clone()));
        tokio::spawn(server.with_graceful_shutdown(stop.clone().cancelled_owned()).into_future());
        Self { url, shared, _serving: stop.drop_guard() }
    }

    /// Once these are used up, snapshots are prompt and current.
    pub fn script(&self, answers: impl IntoIterator<Item = Answer>) {
        self.shared.script.lock().extend(answers);
    }

    /// Keeps the next snapshot back for as long as the guard lives.
    pub fn hold(&self) -> DropGuard {
        let release = CancellationToken::new();
        self.script([Answer::Held(release.clone())]);
        release.drop_guard()
    }

    /// When each snapshot was asked for.
    pub fn asked(&self) -> Vec<Instant> {
        self.shared.asked.lock().clone()
    }
}

impl Script {
    /// What the node writes for a request that comes now. `Ok(None)` is a success with no file.
    pub fn snapshot(&self) -> impl Future<Output = Result<Option<Vec<u8>>, StatusCode>> + use<> {
        let answer = self.script.lock().pop_front().unwrap_or(Answer::Behind(0));
        let moment = self.model.ago(if let Answer::Behind(blocks) = answer { blocks } else { 0 });
        self.asked.lock().push(Instant::now());
        async move {
            let mut snapshot = moment.snapshot.clone();
            match answer {
                Answer::Behind(_) => {}
                Answer::Slow(ms) => sleep_ms(ms).await,
                Answer::Held(release) => release.cancelled().await,
                Answer::Refused => return Err(StatusCode::INTERNAL_SERVER_ERROR),
                Answer::Unwritten => return Ok(None),
                Answer::Truncated => snapshot.truncate(snapshot.len() / 2),
            }
            Ok(Some(snapshot))
        }
    }
}

async fn answer(State(script): State<Arc<Script>>, Json(request): Json<Value>) -> StatusCode {
    let Some(path) = request["outPath"].as_str() else {
        return if request["type"] == "exchangeStatus" { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY };
    };
    match script.snapshot().await {
        Ok(Some(snapshot)) => fs::write(path, snapshot).map_or(StatusCode::INTERNAL_SERVER_ERROR, |()| StatusCode::OK),
        Ok(None) => StatusCode::OK,
        Err(status) => status,
    }
}
