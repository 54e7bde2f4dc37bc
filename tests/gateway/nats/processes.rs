//! Real processes, since the tests kill them.

use std::ffi::OsString;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::{NamedTempFile, TempDir};
use tokio::net::TcpStream;

use crate::harness::{Gateway, KEY, Node, eventually};

/// Killed when dropped. A test that fails shows its log.
pub struct Process {
    command: Command,
    child: Child,
    log: NamedTempFile,
}

impl Process {
    fn start(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.stdout(Stdio::null()).stderr(log.as_file().try_clone().unwrap());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { command, child, log }
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn restart(&mut self) {
        self.kill();
        self.child = self.command.spawn().unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- {:?}\n{}", self.command, self.log());
        }
    }
}

/// A process must come back on the same port. These are below the ones that the kernel hands out meanwhile.
pub fn free_address() -> SocketAddr {
    let bind = || TcpListener::bind(("127.0.0.1", fastrand::u16(20_000..32_000))).ok();
    std::iter::repeat_with(bind).flatten().next().unwrap().local_addr().unwrap()
}

async fn listening(address: SocketAddr) {
    eventually(&format!("{address} to listen"), async || TcpStream::connect(address).await.ok()).await;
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
        listening(address).await;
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

pub fn hypergate(arguments: &[&str]) -> Command {
    let built = || OsString::from(env!("CARGO_BIN_EXE_hypergate"));
    let mut command = Command::new(std::env::var_os("HYPERGATE").unwrap_or_else(built));
    command.args(arguments);
    command
}

/// A `hypergate` that answers HTTP.
pub struct Service {
    pub process: Process,
    pub http: Gateway,
    admin: Gateway,
}

impl Service {
    pub async fn gateway(url: &str, flags: &[&str]) -> Self {
        let command = hypergate(&[&["serve", "--key", KEY, "--nats", url], flags].concat());
        Self::start(command, Some(free_address())).await
    }

    /// On the files in `data_dir`, with snapshots from `node`.
    pub async fn publisher(url: &str, node: &Node, data_dir: &Path, flags: &[&str]) -> Self {
        let mut command = hypergate(&[&["publish", "--nats", url, "--node-info", &node.info_url], flags].concat());
        command.arg("--node-dir").arg(data_dir).env("TMPDIR", node.folder.path());
        Self::start(command, None).await
    }

    async fn start(mut command: Command, public: Option<SocketAddr>) -> Self {
        let admin = free_address();
        command.arg(format!("--admin-listen={admin}")).args(public.map(|public| format!("--listen={public}")));
        let http = Gateway::at(public.unwrap_or(admin));
        let service = Self { process: Process::start(command), http, admin: Gateway::at(admin) };
        listening(admin).await;
        service
    }

    pub async fn ready(self) -> Self {
        self.http.comes_to_answer("/readyz", 200).await;
        self
    }

    pub async fn restart(&mut self) {
        self.process.restart();
        listening(self.admin.address).await;
    }

    pub async fn comes_to_say(&self, text: &str) {
        let check = async || self.http.get("/readyz").await.1.contains(text).then_some(());
        eventually(&format!("{text:?} from /readyz"), check).await;
    }

    pub async fn metric(&self, name: &str) -> u64 {
        let (text, prefix) = (self.admin.get("/metrics").await.1, format!("hypergate_{name} "));
        text.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse::<f64>().unwrap() as u64
    }
}
