//! Credentials and TLS, and what `doctor` says of them.

use std::path::Path;
use std::process::Command;

use hypergate_simulator::Layout;
use tempfile::TempDir;

use super::servers::free_address;
use super::{Nats, Service, Watcher};
use crate::harness::{Node, hypergate};

/// Gives the publisher and the gateway, after a block has gone through them.
async fn assert_feeds(url: &str, flags: &[&str]) -> (Node, [Service; 2]) {
    let mut node = Node::start(Layout::ByBlock).await;
    let publisher = Service::publisher(url, &node, &node.data_dir(), flags).await;
    let gateway = Service::gateway(url, flags).await;
    Watcher::join(&gateway).await.expect(&node.settle("BTC"), 1).await;
    (node, [publisher, gateway])
}

/// Whether it passed, and what it printed. The node goes on meanwhile.
async fn doctor(url: &str, mut node: Option<&mut Node>) -> (bool, String) {
    let mut command = hypergate(&["doctor", "--nats", url, "--watch-secs", "1"]);
    let running = tokio::task::spawn_blocking(move || command.env("RUST_LOG", "trace").output().unwrap());
    while !running.is_finished() {
        node.as_mut().map(|node| node.step());
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    let output = running.await.unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_password_or_a_token_in_the_url_works_and_is_never_shown() {
    for (config, login) in [("user: me, password: \"hunter2/@\"", "me:hunter2%2F%40"), ("token: hunter2", "hunter2")] {
        let nats = Nats::at(free_address(), &format!("authorization {{ {config} }}")).await;
        let (good, bad) = (format!("nats://{login}@{}", nats.address), format!("nats://{login}x@{}", nats.address));
        let (passed, said) = doctor(&good, None).await;
        assert!(!passed && said.contains("nothing has been published"), "{said}");

        let (mut node, [publisher, gateway]) = assert_feeds(&good, &[]).await;
        let refused = Service::gateway(&bad, &[]).await;
        refused.comes_to_say("authorization violation").await;
        let (healthy, stalled, locked_out) =
            (doctor(&good, Some(&mut node)).await, doctor(&good, None).await, doctor(&bad, None).await);
        assert!(healthy.0, "{}", healthy.1);
        assert!(!stalled.0 && stalled.1.contains("no block came after"), "{}", stalled.1);
        assert!(!locked_out.0 && locked_out.1.contains("authorization violation"), "{}", locked_out.1);

        let logs = [publisher, gateway, refused].map(|service| service.process.log());
        for text in logs.into_iter().chain([healthy.1, locked_out.1]) {
            assert!(!text.contains("hunter2"), "{text}");
        }
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn an_nkey_seed_works() {
    // Made for this test, of 32 bytes that are all 7.
    const SEED: &str = "SUAAOBYHA4DQOBYHA4DQOBYHA4DQOBYHA4DQOBYHA4DQOBYHA4DQOBZ5FE";
    const USER: &str = "UDVEU3DD4KOFECV66VIHWEZOYX4ZKR3WV27L464SIIPOU2IUI3JCYSJF";
    let nats = Nats::at(free_address(), &format!("authorization {{ users: [{{ nkey: {USER} }}] }}")).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("{SEED}\n")).unwrap();
    assert_feeds(&nats.url(), &["--nats-creds", file.path().to_str().unwrap()]).await;
}

/// Writes `name.pem`, which is its own authority, and `name.key`.
fn certify(folder: &Path, name: &str) -> [String; 2] {
    let [pem, key] = ["pem", "key"].map(|ending| format!("{}/{name}.{ending}", folder.display()));
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    let mut openssl = Command::new("openssl");
    openssl.args(request.split(' ')).args(["-subj", &format!("/CN={name}"), "-out", &pem, "-keyout", &key]);
    assert!(openssl.output().unwrap().status.success());
    [pem, key]
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn both_ends_prove_who_they_are_with_tls() {
    let folder = TempDir::new().unwrap();
    let ([server, server_key], [client, client_key]) =
        (certify(folder.path(), "server"), certify(folder.path(), "client"));
    let tls = format!("tls {{ cert_file: {server:?}, key_file: {server_key:?}, ca_file: {client:?}, verify: true }}");
    let nats = Nats::at(free_address(), &tls).await;
    let url = format!("tls://{}", nats.address);
    let _running = assert_feeds(&url, &["--nats-ca", &server, "--nats-cert", &client, "--nats-key", &client_key]).await;

    let wrong_authority = ["--nats-ca", &client, "--nats-cert", &client, "--nats-key", &client_key];
    Service::gateway(&url, &wrong_authority).await.comes_to_say("invalid peer certificate").await;
    Service::gateway(&url, &["--nats-ca", &server]).await.comes_to_say("cannot connect to NATS").await;
    let plain = Nats::start().await;
    Service::gateway(&plain.url(), &["--nats-ca", &server]).await.comes_to_say("cannot connect to NATS").await;
}
