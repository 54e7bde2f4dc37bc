//! The log of commits: its summaries, its losses, and what a crash leaves beside it.

use std::fs;

use serde_json::json;

use super::queries::with_missing;
use super::{Site, busiest_user, fills, without_users};
use crate::harness::{Gateway, eventually};

#[tokio::test]
async fn a_summary_stands_for_the_commits_before_it() {
    let (site, blocks) = Site::imported(40).await;
    let list = site.command(&["list"]).unwrap();
    // A commit has the form of a summary, so this makes a log that is about to be summed up.
    fs::create_dir(site.path("archive/catalog")).unwrap();
    fs::copy(&site.objects("log")[0], site.path("archive/catalog/000000001020.json.zst")).unwrap();
    fs::remove_dir_all(site.path("archive/log")).unwrap();
    assert_eq!(site.import().unwrap(), list);
    assert!(matches!(&site.objects("catalog")[..], [only] if only.ends_with("000000001024.json.zst")));

    site.objects("log")[..4].iter().for_each(|commit| fs::remove_file(commit).unwrap());
    assert_eq!(site.command(&["list"]).unwrap(), list);
    assert_eq!(site.stored_fills(&blocks), without_users(&fills(&blocks)));
    site.command(&["verify"]).unwrap();
}

#[tokio::test]
async fn a_lost_commit_is_named_and_is_a_gap_until_an_import_fills_it() {
    let (site, blocks) = Site::imported(260).await;
    // Their rows were merged with others', in a file that stays.
    let commits = site.objects("blocks/fills")[1..3]
        .iter()
        .map(|segment| {
            let number = segment.file_name().unwrap().to_str().unwrap().split('-').nth(2).unwrap();
            format!("log/{number:0>12}.json.zst")
        })
        .collect::<Vec<_>>();
    fs::remove_file(site.path(&format!("archive/{}", commits[0]))).unwrap();
    fs::write(site.path(&format!("archive/{}", commits[1])), "damaged").unwrap();

    let faults = site.command(&["verify"]).unwrap_err();
    assert!(commits.iter().all(|name| faults.contains(&format!("{name} is damaged or missing"))), "{faults}");
    let mut own = fills(&blocks);
    let user = busiest_user(&own);
    own.retain(|fill| fill[0] == user);
    let (from, to) = (blocks[0].time_ms, blocks[259].time_ms);
    let ask = async || {
        let request = json!({"type": "userFillsByTime", "user": user, "startTime": from, "endTime": to});
        with_missing(&Gateway::launch(&["--archive", &site.archive]).await, request).await
    };
    assert!(ask().await.1.is_some());

    assert!(!site.import().unwrap().contains("gap"));
    assert_eq!(ask().await, (json!(without_users(&own)).to_string(), None));
}

#[tokio::test]
async fn verify_finds_a_long_run_of_lost_commits() {
    let (site, _) = Site::imported(80).await;
    site.objects("log")[2..22].iter().for_each(|commit| fs::remove_file(commit).unwrap());
    assert_eq!(site.command(&["verify"]).unwrap_err().matches("is damaged or missing").count(), 20);
}

#[tokio::test]
async fn a_crashs_leftovers_go_and_another_writers_work_stays() {
    let (mut site, _) = Site::imported(20).await;
    let table = site.objects("tables/fills").remove(0);
    let [left, pending] = [1, 900_000].map(|commit| table.with_file_name(format!("0-1-{commit}-00000000.parquet")));
    for copy in [&left, &pending] {
        fs::copy(&table, copy).unwrap();
    }
    let _recorder = site.recorder(&[]);
    site.store().await;
    eventually("the sweep", async || (!left.exists()).then_some(())).await;
    assert!(pending.exists());
    site.command(&["verify"]).unwrap();
}
