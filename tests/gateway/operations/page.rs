//! tests/operations drives the page in a browser. This needs none.

use std::fs;

use hypergate_simulator::Layout;

use crate::harness::{Client, Gateway, KEY, Node};

#[tokio::test]
async fn every_file_of_the_page_is_served_and_hides_no_endpoint() {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, &[]).await;
    assert!(gateway.get("/").await.1.contains("<title>hypergate</title>"));
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/server/page/assets")).unwrap() {
        let file = file.unwrap();
        let served = gateway.get(&format!("/assets/{}", file.file_name().display())).await;
        assert_eq!(served, (200, fs::read_to_string(file.path()).unwrap()));
    }
    assert_eq!(gateway.get("/assets/../mod.rs").await.0, 404);
    assert_eq!(gateway.post("/", "{}").await.0, 404);
    assert!(Client::connect(format!("ws://{}/?key={KEY}/ws", gateway.address)).await.is_ok());
}
