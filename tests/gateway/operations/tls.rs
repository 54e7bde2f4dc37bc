use std::fs;
use std::sync::Arc;

use hypergate_simulator::Layout;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use tokio_tungstenite::{Connector, connect_async_tls_with_config};

use crate::harness::{Client, KEY, Mirror, Node, Service, eventually, run};

/// Two self-signed certificates for 127.0.0.1, whose keys guard nothing.
fn fixture(name: &str) -> String {
    format!("{}/tests/gateway/operations/certificates/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[expect(deprecated, reason = "there is only one crypto provider in this build")]
async fn connect_trusting(gateway: &Service, certificate: &str) -> Option<Client> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(fixture(certificate)).unwrap()).unwrap();
    let config = Arc::new(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth());
    let url = format!("wss://{}/ws?key={KEY}", gateway.http.address);
    let (socket, _) = connect_async_tls_with_config(url, None, true, Some(Connector::Rustls(config))).await.ok()?;
    Some(Client { socket })
}

#[tokio::test]
async fn a_renewed_certificate_is_taken_up_and_no_client_notices() {
    let mut node = Node::start(Layout::ByBlock).await;
    let [chain, key] = ["chain.pem", "key.pem"].map(|name| format!("{}/{name}", node.folder.path().display()));
    fs::copy(fixture("first.crt"), &chain).unwrap();
    fs::copy(fixture("first.key"), &key).unwrap();
    let gateway = Service::on_node(&node, &["--key", KEY, "--tls-cert", &chain, "--tls-key", &key]).await;
    let mut client = connect_trusting(&gateway, "first.crt").await.unwrap();
    let mut mirror = Mirror::join(&mut client, "BTC").await;
    assert!(connect_trusting(&gateway, "second.crt").await.is_none());

    // Half of a renewal.
    fs::copy(fixture("second.crt"), &chain).unwrap();
    assert!(gateway.comes_to_log("keeping the certificate").await.contains("the private key is not that of"));
    assert_eq!(gateway.metric(r#"reload_failing{file="tls"}"#).await, Some(1.0));
    assert!(connect_trusting(&gateway, "first.crt").await.is_some());

    fs::copy(fixture("second.key"), &key).unwrap();
    eventually("the new certificate", async || connect_trusting(&gateway, "second.crt").await).await;
    node.run(200);
    let (height, book) = node.settle("BTC");
    assert_eq!(mirror.reach(&mut client, height).await, &book);
}

#[test]
fn wrong_files_are_refused_at_the_start() {
    let serve = |flags: &[&str]| run(&[&["serve", "--listen=127.0.0.1:0", "--key", KEY], flags].concat());
    for (chain, key, cause) in [
        ("first.key", "first.crt", "holds no whole PEM certificate"),
        ("first.crt", "first.crt", "holds no PEM private key"),
        ("first.crt", "second.key", "the private key is not that of"),
        ("first.crt", "missing.key", "cannot read"),
    ] {
        let error = serve(&["--tls-cert", &fixture(chain), "--tls-key", &fixture(key)]).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert!(serve(&["--tls-cert", &fixture("first.crt")]).unwrap_err().contains("go together"));
}
