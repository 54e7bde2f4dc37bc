//! Real processes, since the tests kill them.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::harness::{KEY, Node, Process, Service, eventually, hypergate};

/// A process must come back on the same port. These are below the ones that the kernel hands out meanwhile.
pub fn free_address() -> SocketAddr {
    let bind = || TcpListener::bind(("127.0.0.1", fastrand::u16(20_000..32_000))).ok();
    std::iter::repeat_with(bind).flatten().next().unwrap().local_addr().unwrap()
}

pub struct Nats {
    pub process: Process,
    pub address: SocketAddr,
    _store: TempDir,
}

impl Nats {
    pub async fn start() -> Self {
        Self::at(free_address(), "").await
    }

    /// `config` is more of the server's configuration file.
    pub async fn at(address: SocketAddr, config: &str) -> Self {
        let store = TempDir::new().unwrap();
        let (path, dir) = (store.path().join("nats.conf"), store.path());
        let jetstream = format!("jetstream {{ store_dir: {dir:?}, max_file_store: 8GB }}");
        std::fs::write(&path, format!("listen: \"{address}\"\n{jetstream}\n{config}\n")).unwrap();
        let mut command = Command::new(std::env::var_os("NATS_SERVER").unwrap_or("nats-server".into()));
        command.arg("--config").arg(path);
        let nats = Self { process: Process::start(command), address, _store: store };
        eventually("NATS to listen", async || TcpStream::connect(address).await.ok()).await;
        nats
    }

    /// Named by their places in the list.
    pub async fn cluster() -> Vec<Self> {
        let routes = [(); 3].map(|()| free_address());
        let (urls, mut servers) = (routes.map(|route| format!("nats://{route}")), Vec::new());
        for (name, route) in routes.iter().enumerate() {
            let cluster = format!("cluster {{ name: test, listen: \"{route}\", routes: {urls:?} }}");
            servers.push(Self::at(free_address(), &format!("server_name: \"{name}\"\n{cluster}")).await);
        }
        servers
    }

    pub fn url(&self) -> String {
        format!("nats://{}", self.address)
    }
}

impl Service {
    pub async fn gateway(url: &str, flags: &[&str]) -> Self {
        let mut command = hypergate(&[&["serve", "--key", KEY, "--nats", url], flags].concat());
        command.arg(format!("--listen={}", free_address())).arg(format!("--admin-listen={}", free_address()));
        Self::start(command).await
    }

    /// On the files in `data_dir`, with snapshots from `node`.
    pub async fn publisher(url: &str, node: &Node, data_dir: &Path, flags: &[&str]) -> Self {
        let mut command = hypergate(&[&["publish", "--nats", url, "--node-info", &node.info_url], flags].concat());
        command.arg("--node-dir").arg(data_dir).env("TMPDIR", node.folder.path());
        command.arg(format!("--admin-listen={}", free_address()));
        Self::start(command).await
    }
}
