use std::io::{Read, Write};
use std::net::TcpStream;

use hypergate_simulator::Layout;
use rustix::process::Signal;

use crate::harness::{KEY, Mirror, Node, Service, request, run};

async fn start(drain_secs: &str) -> (Node, Service) {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Service::on_node(&node, &["--key", KEY, "--drain-secs", drain_secs]).await;
    (node, gateway)
}

#[tokio::test]
async fn a_draining_gateway_is_unready_and_serves_until_a_second_signal() {
    let (mut node, mut gateway) = start("3600").await;
    let mut client = gateway.connect(KEY).await.unwrap();
    let mut mirror = Mirror::join(&mut client, "BTC").await;
    run(&["health", "--admin-listen", &gateway.admin.address.to_string()]).unwrap();

    gateway.process.signal(Signal::TERM);
    gateway.comes_to_log("stopping").await;
    assert_eq!(request(gateway.http.address, "GET /readyz HTTP/1.0\r\n\r\n").0, 503);
    assert_eq!(gateway.admin.get("/healthz").await.0, 200);
    assert!(
        run(&["health", "--admin-listen", &gateway.admin.address.to_string()]).unwrap_err().contains("shutting down")
    );
    let (height, book) = node.settle("BTC");
    assert_eq!(mirror.reach(&mut client, height).await, &book);
    assert!(gateway.connect(KEY).await.is_ok(), "a balancer may not have noticed yet");

    gateway.process.signal(Signal::TERM);
    assert_eq!(client.close_code().await, 1001);
    assert!(gateway.process.exit().await.success());
}

#[tokio::test]
async fn the_drain_ends_by_itself_and_ctrl_c_has_none() {
    for (signal, drain_secs) in [(Signal::TERM, "1"), (Signal::INT, "3600")] {
        let (_node, mut gateway) = start(drain_secs).await;
        let mut client = gateway.connect(KEY).await.unwrap();
        gateway.process.signal(signal);
        assert_eq!(client.close_code().await, 1001);
        assert!(gateway.process.exit().await.success());
    }
}

#[tokio::test]
async fn a_request_under_way_gets_its_answer() {
    let (_node, gateway) = start("0").await;
    let mut witness = gateway.connect(KEY).await.unwrap();
    let (mut socket, body) = (TcpStream::connect(gateway.http.address).unwrap(), r#"{"type":"l2Book","coin":"BTC"}"#);
    write!(socket, "POST /{KEY}/info HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n", body.len())
        .unwrap();
    socket.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    gateway.process.signal(Signal::TERM);
    assert_eq!(witness.close_code().await, 1001);
    socket.write_all(body.as_bytes()).unwrap();
    assert!(std::io::read_to_string(socket).unwrap().starts_with("HTTP/1.1 200"));
}
