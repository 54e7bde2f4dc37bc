//! Recorders that die or race, and objects that go bad.

use std::fs;

use hypergate_simulator::{Layout, Stream};
use rustix::process::Signal;
use serde_json::json;

use super::{Site, fills, without_users};
use crate::harness::{Gateway, KEY, eventually};

#[tokio::test]
async fn two_recorders_that_are_killed_lose_nothing_and_store_nothing_twice() {
    for layout in [Layout::ByBlock, Layout::Streaming] {
        let mut site = Site::new(layout).await;
        let mut recorders = [site.recorder(&[]), site.recorder(&[])];
        for recorder in &recorders {
            recorder.says("stored a checkpoint").await;
        }
        site.node.step_with_events();
        let mut blocks = Vec::new();
        for round in 0..6 {
            blocks.extend(site.node.run(25));
            tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(..150))).await;
            recorders[round % 2].restart();
        }
        site.store().await;
        assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
        let list = site.command(&["list"]).unwrap();
        assert!(!list.contains("gap") && list.matches("books at").count() == 1, "{list}");
        site.command(&["verify"]).unwrap();
    }
}

#[tokio::test]
async fn a_store_that_fails_for_a_while_loses_nothing() {
    let mut site = Site::new(Layout::ByBlock).await;
    let mut recorder = site.recorder(&[]);
    recorder.says("stored a checkpoint").await;
    // No new file can be made.
    let scratch = site.path("archive/tmp");
    fs::remove_dir_all(&scratch).unwrap();
    fs::write(&scratch, "").unwrap();
    let blocks = site.node.run(60);
    recorder.says("trying again").await;
    fs::remove_file(&scratch).unwrap();
    site.store().await;
    recorder.signal(Signal::TERM);
    assert!(recorder.exit().await.success());
    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn writes_that_are_cut_short_as_on_a_full_disk_lose_nothing() {
    let mut site = Site::new(Layout::ByBlock).await;
    // Past the limit on a file's size, a write is cut short and the next fails, if that signal is ignored.
    let (record, mut shell) = (site.record(&[]), std::process::Command::new("/bin/sh"));
    shell.env_clear().args(["-c", r#"trap '' XFSZ; exec "$0" "$@""#]).arg(record.get_program()).args(record.get_args());
    let recorder = crate::harness::Process::start(shell);
    recorder.says("stored a checkpoint").await;

    recorder.limit_file_bytes(Some(4_096));
    let blocks = site.node.run(60);
    recorder.says("trying again").await;
    site.command(&["verify"]).unwrap();
    recorder.limit_file_bytes(None);

    site.store().await;
    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
    site.command(&["verify"]).unwrap();
}

#[tokio::test]
async fn damage_is_named_and_is_a_gap_to_clients() {
    let (site, blocks) = Site::imported(80).await;
    let damaged = [site.objects("blocks/diffs").remove(0), site.objects("tables/fills").remove(0)];
    for path in &damaged {
        let mut bytes = fs::read(path).unwrap();
        bytes[40] ^= 1;
        fs::write(path, bytes).unwrap();
    }
    let missing = site.objects("blocks/misc").remove(0);
    fs::remove_file(&missing).unwrap();
    let faults = site.command(&["verify"]).unwrap_err();
    for (path, fault) in [(&damaged[0], "is damaged"), (&damaged[1], "is damaged"), (&missing, "is missing")] {
        assert!(faults.contains(&format!("{} {fault}", path.file_name().unwrap().display())), "{faults}");
    }

    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let request = json!({"type": "l2Book", "coin": "BTC", "atHeight": blocks[0].height});
    let (status, body) = gateway.post(&format!("/info?key={KEY}"), request).await;
    assert!(status == 400 && body.contains("damaged"), "{body}");
    let first = fills(&blocks).remove(0);
    let time = &first[1]["time"];
    let request = json!({"type": "userFillsByTime", "user": first[0], "startTime": time, "endTime": time});
    assert_eq!(super::queries::with_missing(&gateway, request).await, ("[]".into(), Some(format!("{time}-{time}"))));

    assert!(!site.command(&["verify", "--repair"]).unwrap_err().contains("tables/fills"));
    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let request = json!({"type": "userFillsByTime", "user": first[0], "startTime": 0});
    assert_eq!(super::info(&gateway, request).await[0], first[1]);
}

#[tokio::test]
async fn a_later_format_is_refused() {
    let (site, _) = Site::imported(3).await;
    fs::write(site.path("archive/format.json"), r#"{"version":2}"#).unwrap();
    for refusal in [site.command(&["list"]), site.import()] {
        assert!(refusal.unwrap_err().contains("has format 2, and this hypergate reads only 1"));
    }
}

#[tokio::test]
async fn what_is_too_old_goes_and_so_do_the_nodes_stored_files() {
    const HOUR: u64 = 3_600_000;
    let mut site = Site::new(Layout::ByBlock).await;
    let unstored = site.node.files.path(Stream::Fills, site.node.time_ms);
    let recorder = site.recorder(&["--prune-node-files"]);
    recorder.says("stored a checkpoint").await;
    let mut hours = Vec::new();
    for _ in 0..4 {
        site.node.time_ms += 13 * HOUR - (site.node.time_ms % HOUR);
        hours.push((site.node.run(5), site.node.files.path(Stream::Fills, site.node.time_ms)));
    }
    site.store().await;
    eventually("the stored hours to be pruned", async || (!hours[1].1.exists()).then_some(())).await;
    assert!(unstored.exists() && hours[2].1.exists());
    drop(recorder);

    let _recorder = site.recorder(&["--archive-max-days", "1"]);
    let oldest = site.objects("checkpoints").remove(0);
    eventually("the oldest checkpoint to go", async || (!oldest.exists()).then_some(())).await;
    site.command(&["verify"]).unwrap();
    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let book = |height: u64| json!({"type": "l2Book", "coin": "BTC", "atHeight": height});
    assert_eq!(gateway.post(&format!("/info?key={KEY}"), book(hours[0].0[1].height)).await.0, 400);
    super::info(&gateway, book(hours[2].0[0].height)).await;
}

#[tokio::test]
async fn the_oldest_goes_while_the_archive_is_too_large() {
    let (site, blocks) = Site::imported(260).await;
    let bytes = || -> u64 {
        let objects = ["blocks", "checkpoints", "tables"].into_iter().flat_map(|folder| site.objects(folder));
        objects.filter_map(|path| fs::metadata(path).ok()).map(|about| about.len()).sum()
    };
    assert!(bytes() > 1 << 20);
    let recorder = site.recorder(&["--archive-max-mb", "1"]);
    eventually("the archive to shrink", async || (bytes() <= 1 << 20).then_some(())).await;
    drop(recorder);

    site.command(&["verify"]).unwrap();
    let gateway = Gateway::launch(&["--archive", &site.archive]).await;
    let book = |at: usize| json!({"type": "l2Book", "coin": "BTC", "atHeight": blocks[at].height});
    assert_eq!(gateway.post(&format!("/info?key={KEY}"), book(0)).await.0, 400);
    super::info(&gateway, book(259)).await;
}
