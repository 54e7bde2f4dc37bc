//! A `hypergate` that listens, in a process of its own.

use std::process::Command;

use serde_json::Value;
use tokio::net::TcpStream;

use super::process::{Process, hypergate};
use super::{Client, Gateway, Node, eventually};

pub struct Service {
    pub process: Process,
    /// Where clients connect. A publisher has no such address, so there it is the admin address.
    pub http: Gateway,
    pub admin: Gateway,
}

impl Service {
    /// `hypergate serve` on the node, and ready.
    pub async fn on_node(node: &Node, flags: &[&str]) -> Self {
        Self::on_files(node, &[&["--node-info", &node.info_url], flags].concat()).await.ready().await
    }

    /// `hypergate serve` on the node's files, and listening.
    pub async fn on_files(node: &Node, flags: &[&str]) -> Self {
        let mut serve = hypergate(&[&["serve", "--listen=127.0.0.1:0"], flags].concat());
        serve.arg("--node-dir").arg(node.data_dir()).env("RUST_LOG", "trace");
        Self::start(serve).await
    }

    /// Returns once it listens.
    pub async fn start(mut command: Command) -> Self {
        let is_gateway = command.get_args().any(|argument| argument == "serve");
        command.arg("--log-format=json");
        let process = Process::start(command);
        let admin = message_after(&process, "metrics are at http://").await.replace("/metrics", "");
        let public = match is_gateway {
            true => message_after(&process, "listening on ").await.replace(" with TLS", ""),
            false => admin.clone(),
        };
        let [http, admin] = [public, admin].map(|address| Gateway::at(address.parse().unwrap()));
        Self { process, http, admin }
    }

    pub async fn ready(self) -> Self {
        self.admin.comes_to_answer("/readyz", 200).await;
        self
    }

    /// For a service on fixed ports.
    pub async fn restart(&mut self) {
        self.process.restart();
        eventually("the restart", async || TcpStream::connect(self.admin.address).await.ok()).await;
    }

    pub async fn connect(&self, key: &str) -> Result<Client, u16> {
        self.http.client_of(key).await
    }

    /// Gives the rest of the message that starts so.
    pub async fn comes_to_log(&self, start: &str) -> String {
        message_after(&self.process, start).await
    }

    pub async fn comes_to_say(&self, text: &str) {
        let check = async || self.admin.get("/readyz").await.1.contains(text).then_some(());
        eventually(&format!("{text:?} from /readyz"), check).await;
    }

    /// `series` is a metric's name with its labels, and without `hypergate_`.
    pub async fn metric(&self, series: &str) -> Option<f64> {
        let (text, prefix) = (self.admin.get("/metrics").await.1, format!("hypergate_{series} "));
        text.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
    }

    pub async fn comes_to_measure(&self, series: &str, value: f64) {
        let check = async || self.metric(series).await.filter(|&now| now == value);
        eventually(&format!("{series} {value}"), check).await;
    }
}

/// Every line of the log must be JSON.
async fn message_after(process: &Process, start: &str) -> String {
    let rest = |line: &str| {
        let line: Value = serde_json::from_str(line).unwrap();
        Some(line["message"].as_str()?.strip_prefix(start)?.to_owned())
    };
    eventually(start, async || process.log().lines().find_map(rest)).await
}
