//! A keys file in a folder of its own, kept with `hypergate keys`.

use std::fs;

use hypergate_simulator::Layout;
use tempfile::TempDir;

use super::{Node, Service, run};

pub struct KeysFile {
    pub path: String,
    pub folder: TempDir,
}

impl KeysFile {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { path: folder.path().join("keys.toml").to_str().unwrap().into(), folder }
    }

    pub fn run(&self, arguments: &[&str]) -> Result<String, String> {
        run(&[&["keys"], arguments, &["--keys-file", &self.path]].concat())
    }

    pub fn add(&self, arguments: &[&str]) -> String {
        self.run(&[&["add"], arguments].concat()).unwrap().strip_suffix('\n').unwrap().into()
    }

    pub fn text(&self) -> String {
        fs::read_to_string(&self.path).unwrap()
    }

    pub async fn serve(&self) -> (Node, Service) {
        let node = Node::start(Layout::ByBlock).await;
        let gateway = Service::on_node(&node, &["--keys-file", &self.path]).await;
        (node, gateway)
    }
}
