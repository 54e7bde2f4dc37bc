//! tests/operations drives the page in a browser. This needs none.

use std::fs;
use std::path::{Path, PathBuf};

use hypergate_simulator::Layout;

use crate::harness::{Client, Gateway, KEY, Node};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

#[tokio::test]
async fn every_file_of_the_page_is_served_and_hides_no_endpoint() {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, &[]).await;
    assert!(gateway.get("/").await.1.contains("<title>hypergate</title>"));
    let page = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/src/server/page"));
    for file in files_in(&page.join("assets")) {
        let served = gateway.get(&format!("/{}", file.strip_prefix(page).unwrap().display())).await;
        assert_eq!(served, (200, fs::read_to_string(&file).unwrap()), "{}", file.display());
    }
    assert_eq!(gateway.get("/assets/../mod.rs").await.0, 404);
    assert_eq!(gateway.post("/", "{}").await.0, 404);
    assert!(Client::connect(format!("ws://{}/?key={KEY}/ws", gateway.address)).await.is_ok());
}
