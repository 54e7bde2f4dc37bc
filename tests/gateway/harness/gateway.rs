use std::net::SocketAddr;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::Request;
use hyper_util::client::legacy::Client as HttpClient;
use hyper_util::rt::TokioExecutor;
use hypergate::testing::{serve_on, serve_settings};
use serde_json::Value;
use tokio::net::TcpListener;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{Client, Node, eventually};

pub const KEY: &str = "test-key";

/// The real server, in this process. It stops when dropped.
pub struct Gateway {
    pub address: SocketAddr,
    _running: DropGuard,
}

impl Gateway {
    /// On the node, with more `flags`, and ready.
    pub async fn start(node: &Node, flags: &[&str]) -> Self {
        let (data_dir, snapshot) = (node.data_dir(), node.folder.path().join(format!("{}.json", fastrand::u64(..))));
        let (data_dir, snapshot) = (data_dir.to_str().unwrap(), snapshot.to_str().unwrap());
        let on_node = ["--node-dir", data_dir, "--node-info", &node.info_url, "--snapshot-path", snapshot];
        let gateway = Self::launch(&[&on_node, flags].concat()).await;
        gateway.comes_to_answer("/readyz", 200).await;
        gateway
    }

    /// With [`KEY`] and `flags` alone. It does not wait.
    pub async fn launch(flags: &[&str]) -> Self {
        Self::launch_on(TcpListener::bind("127.0.0.1:0").await.unwrap(), flags)
    }

    pub fn launch_on(listener: TcpListener, flags: &[&str]) -> Self {
        let settings = serve_settings([&["--key", KEY], flags].concat()).unwrap();
        let (address, stop) = (listener.local_addr().unwrap(), CancellationToken::new());
        let running = stop.clone().drop_guard();
        tokio::spawn(async move { serve_on(&settings, listener, stop).await.unwrap() });
        Self { address, _running: running }
    }

    /// One that runs in another process.
    pub fn at(address: SocketAddr) -> Self {
        Self { address, _running: CancellationToken::new().drop_guard() }
    }

    pub async fn client(&self) -> Client {
        self.client_of(KEY).await.unwrap()
    }

    /// The error is the HTTP status of a refusal.
    pub async fn client_of(&self, key: &str) -> Result<Client, u16> {
        Client::connect(format!("ws://{}/ws?key={key}", self.address)).await
    }

    pub async fn get(&self, path: &str) -> (u16, String) {
        self.http(Request::get(format!("http://{}{path}", self.address)), String::new()).await
    }

    pub async fn post(&self, path: &str, body: impl ToString) -> (u16, String) {
        let request = Request::post(format!("http://{}{path}", self.address));
        self.http(request.header("content-type", "application/json"), body.to_string()).await
    }

    pub async fn with_bearer(&self, token: &str, method: &str, path: &str, body: impl ToString) -> (u16, String) {
        let request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        self.http(request.header("authorization", format!("Bearer {token}")), body.to_string()).await
    }

    async fn http(&self, request: hyper::http::request::Builder, body: String) -> (u16, String) {
        let client = HttpClient::builder(TokioExecutor::new()).build_http();
        let response = client.request(request.body(Full::new(Bytes::from(body))).unwrap()).await.unwrap();
        let status = response.status().as_u16();
        (status, String::from_utf8(response.collect().await.unwrap().to_bytes().into()).unwrap())
    }

    /// Gives the body.
    pub async fn comes_to_answer(&self, path: &str, status: u16) -> String {
        let check = async || Some(self.get(path).await).filter(|reply| reply.0 == status);
        eventually(&format!("{status} from {path}"), check).await.1
    }

    /// Waits until the gateway has applied the block.
    pub async fn reach(&self, height: u64) {
        let check = async || {
            let health: Value = serde_json::from_str(&self.get("/readyz").await.1).unwrap();
            (health["height"].as_u64()? >= height).then_some(())
        };
        eventually(&format!("block {height}"), check).await;
    }
}
