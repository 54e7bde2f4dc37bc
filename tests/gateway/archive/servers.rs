//! The archive with real servers. `.ci/archive` installs them, and runs these.

use std::net::TcpListener;
use std::process::Command;

use hypergate_simulator::Layout;

use super::{OFTEN, Site, fills, without_users};
use crate::harness::script::misc;
use crate::harness::{Gateway, Process, eventually, hypergate};

/// Ports that were free a moment ago.
fn free_ports<const N: usize>() -> [u16; N] {
    [(); N].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|it| it.local_addr().unwrap().port())
}

#[tokio::test]
#[ignore = "needs seaweedfs"]
async fn two_recorders_lose_nothing_while_s3_goes_away() {
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let (ports, folder) = (free_ports::<8>(), site.path("s3"));
    std::fs::create_dir(&folder).unwrap();
    let mut weed = Command::new("weed");
    weed.args(["server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-volume.max=20"]);
    weed.args(["-master.volumeSizeLimitMB=16", "-s3.port.iceberg=0", "-dir", &folder]);
    let names = ["s3", "master", "volume", "filer"].map(|name| [format!("-{name}.port"), format!("-{name}.port.grpc")]);
    weed.args(names.concat().iter().zip(ports).map(|(name, port)| format!("{name}={port}")));
    let credentials = [("AWS_ACCESS_KEY_ID", "test"), ("AWS_SECRET_ACCESS_KEY", "secret")];
    weed.envs(credentials);
    let server = Process::start(weed);
    site.variables = credentials.map(|(name, value)| (name, value.into())).into();
    site.variables.push(("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", ports[0])));
    site.archive = "s3://history/main".into();

    // This does not compress, so its segment is uploaded in three parts.
    let noise: String = std::iter::repeat_with(fastrand::alphanumeric).take(24 << 20).collect();
    let mut blocks = vec![site.play(vec![misc(serde_json::json!({"Noise": noise}))])];
    blocks.extend(site.node.run(30));
    // seaweedfs makes a bucket at its first write.
    eventually("S3", async || site.import().ok()).await;
    let recorders = [site.recorder(&[]), site.recorder(&[])];
    blocks.extend(site.node.run(60));
    blocks.extend(site.store().await);
    server.signal(rustix::process::Signal::STOP);
    blocks.extend(site.node.run(60));
    tokio::time::sleep(std::time::Duration::from_secs(3)).await;
    server.signal(rustix::process::Signal::CONT);
    site.store().await;
    drop(recorders);

    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
    site.command(&["verify"]).unwrap();
    let list = site.command(&["list"]).unwrap();
    assert!(list.lines().any(|line| line.starts_with("blocks/misc") && line.contains("MiB")), "{list}");
    drop(server);
    assert!(site.command(&["list"]).unwrap_err().contains("cannot reach format.json"));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_recorder_that_was_away_takes_what_it_missed_from_nats() {
    let mut site = Site::new(Layout::ByBlock).await;
    let [port] = free_ports().map(|port| port.to_string());
    let mut nats = Command::new("nats-server");
    nats.args(["--jetstream", "--store_dir", &site.path("nats"), "--addr", "127.0.0.1", "--port", &port]);
    let (_server, url) = (Process::start(nats), format!("nats://127.0.0.1:{port}"));
    let node = ["--node-dir", &site.path("data"), "--node-info", &site.node.info_url];
    let publisher =
        Process::start(hypergate(&[&["publish", "--nats", &url, "--nats-snapshot-secs", "1"], &node[..]].concat()));
    let mut recorder =
        Process::start(hypergate(&[&["record", "--archive", &site.archive, "--nats", &url], &OFTEN[..]].concat()));
    recorder.says("stored a checkpoint").await;

    let mut blocks = site.node.run(40);
    site.store().await;
    recorder.kill();
    let snapshots = || publisher.log().matches("stored a snapshot").count();
    let before = snapshots();
    eventually("a later snapshot", async || {
        blocks.extend(site.node.run(1));
        (snapshots() > before + 1).then_some(())
    })
    .await;
    recorder.restart();
    site.store().await;
    let last = blocks.last().unwrap().height;
    assert_eq!(site.stored_fills(&blocks[40..]), without_users(&fills(&blocks[40..])));
    let list = site.command(&["list"]).unwrap();
    // NATS does not store the oracle's stream, so that alone may have a gap.
    let mut streams = list.split("blocks/").filter(|stream| !stream.starts_with("oracle"));
    assert!(!streams.any(|stream| stream.contains("gap")), "{list}");
    site.command(&["verify"]).unwrap();
    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    super::info(&gateway, serde_json::json!({"type": "l2Book", "coin": "BTC", "atHeight": last})).await;
}
