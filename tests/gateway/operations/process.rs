use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::harness::{Client, Node, eventually};

pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hypergate"));
    command.args(arguments).env_remove("RUST_LOG");
    command
}

/// Runs a command to its end. Gives its stdout, or its stderr if it fails.
pub fn hypergate(arguments: &[&str]) -> Result<String, String> {
    let output = command(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// `hypergate serve`, with JSON logs. It is killed when dropped.
pub struct Process {
    child: Child,
    log: NamedTempFile,
    pub address: String,
    pub admin: String,
}

impl Process {
    /// On the node, and ready.
    pub async fn start(node: &Node, flags: &[&str]) -> Self {
        let process = Self::launch(node, &[&["--node-info", &node.info_url], flags].concat()).await;
        eventually("readiness", async || (process.get("/readyz").0 == 200).then_some(())).await;
        process
    }

    /// On the node's files, and listening.
    pub async fn launch(node: &Node, flags: &[&str]) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut serve = command(&["serve", "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0", "--log-format=json"]);
        serve.arg("--node-dir").arg(node.data_dir()).args(flags).env("RUST_LOG", "trace");
        let child = serve.stderr(log.reopen().unwrap()).spawn().unwrap();
        let mut process = Self { child, log, address: String::new(), admin: String::new() };
        process.address = process.comes_to_log("listening on ").await.replace(" with TLS", "");
        process.admin = process.comes_to_log("metrics are at http://").await.replace("/metrics", "");
        process
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// Gives the rest of the message that starts so. Every line must be JSON.
    pub async fn comes_to_log(&self, start: &str) -> String {
        let rest = |line: &str| {
            let line: Value = serde_json::from_str(line).unwrap();
            Some(line["message"].as_str()?.strip_prefix(start)?.to_owned())
        };
        eventually(start, async || self.log().split_inclusive('\n').filter(|line| line.ends_with('\n')).find_map(rest))
            .await
    }

    pub async fn connect(&self, key: &str) -> Result<Client, u16> {
        Client::connect(format!("ws://{}/ws?key={key}", self.address)).await
    }

    /// From the admin address.
    pub fn get(&self, path: &str) -> (u16, String) {
        request(&self.admin, &format!("GET {path} HTTP/1.0\r\n\r\n"))
    }

    /// `series` is a metric's name with its labels.
    pub fn metric(&self, series: &str) -> Option<f64> {
        self.get("/metrics").1.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    pub async fn comes_to_measure(&self, series: &str, value: f64) {
        eventually(&format!("{series} {value}"), async || self.metric(series).filter(|&now| now == value)).await;
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the process to end", async || self.child.try_wait().unwrap()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Gives the status and the body.
pub fn request(address: &str, text: &str) -> (u16, String) {
    let (mut socket, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    socket.write_all(text.as_bytes()).unwrap();
    socket.read_to_string(&mut reply).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    (head.split(' ').nth(1).unwrap().parse().unwrap(), body.into())
}
