//! What a key may have of the archive, and what it is charged.

use std::fs;
use std::process::Command;

use hypergate_simulator::Layout;
use serde_json::{Value, json};

use super::{Site, busiest_user, fills, without_users};
use crate::harness::script::{ALICE, fill, filled, with};
use crate::harness::{Gateway, KEY, KeysFile, Service, eventually};

const DAY: u64 = 86_400_000;

#[tokio::test]
async fn a_key_gets_only_its_days_of_the_archive() {
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let old = site.node.run(60);
    site.node.time_ms += 2 * DAY;
    let recent = site.node.run(20);
    site.import().unwrap();
    let file = KeysFile::new();
    let key = file.add(&["customer", "--history-days=1"]);
    let flags = ["--archive", &site.archive, "--keys-file", &file.path, "--event-window-secs", "1000000"];
    let gateway = Gateway::start(&site.node, &flags).await;
    let ask = async |key: &str, request: &Value| gateway.post(&format!("/info?key={key}"), request).await;

    let user = busiest_user(&fills(&recent));
    let own = |blocks| without_users(&Vec::from_iter(fills(blocks).into_iter().filter(|fill| fill[0] == user).rev()));
    let request = json!({"type": "userFills", "user": user});
    assert_eq!(ask(KEY, &request).await, (200, json!([own(&recent), own(&old)].concat()).to_string()));
    assert_eq!(ask(&key, &request).await, (200, json!(own(&recent)).to_string()));

    for (block, status) in [(&old[5], 403), (&recent[5], 200)] {
        let mut requests = vec![json!({"type": "userFillsByTime", "user": user, "startTime": block.time_ms})];
        for kind in ["l2Book", "l2BookDiffSnapshot", "l4BookSnapshot"] {
            requests.push(json!({"type": kind, "coin": "BTC", "atHeight": block.height}));
            requests.push(json!({"type": kind, "coin": "BTC", "atTime": block.time_ms}));
        }
        for request in requests {
            assert_eq!((ask(KEY, &request).await.0, ask(&key, &request).await.0), (200, status), "{request}");
        }
    }
    let resume = json!({"type": "allFills", "fromHeight": old[0].height});
    gateway.client().await.subscribe(resume.clone()).await;
    assert!(gateway.client_of(&key).await.unwrap().refused(resume).await.contains("1 day of history"));
}

#[tokio::test]
async fn a_query_that_hangs_is_charged_to_its_key_and_delays_no_live_data() {
    let (mut site, blocks) = Site::imported(10).await;
    // Opening a pipe waits for a writer.
    let checkpoint = site.objects("checkpoints").remove(0);
    fs::remove_file(&checkpoint).unwrap();
    assert!(Command::new("mkfifo").arg(&checkpoint).status().unwrap().success());
    let file = KeysFile::new();
    let key = file.add(&["customer"]);
    let service = Service::on_node(&site.node, &["--archive", &site.archive, "--keys-file", &file.path]).await;
    let held = async || service.metric(r#"key_memory_bytes{key="customer"}"#).await.unwrap_or(0.0);

    let request = json!({"type": "l2Book", "coin": "BTC", "atHeight": blocks[0].height - 1});
    let meanwhile = async {
        eventually("the charge", async || (held().await > 1e7).then_some(())).await;
        let mut client = service.connect(&key).await.unwrap();
        client.subscribe(json!({"type": "l4Book", "coin": "BTC"})).await;
        let (height, _) = site.node.settle("BTC");
        client.next_where(|message| message["data"]["Updates"]["block_height"] == height).await;
        fs::write(&checkpoint, "").unwrap();
    };
    let ((status, body), ()) = tokio::join!(service.http.with_bearer(&key, "POST", "/info", request), meanwhile);
    assert!(status == 400 && body.contains("damaged"), "{body}");
    assert!(held().await < 1e6);
}

#[tokio::test]
async fn other_coins_take_no_room_in_a_keys_page() {
    let mut site = Site::unwritten(Layout::ByBlock).await;
    let own = with(fill("B", "10.0", "1.0", 1), json!({"coin": "BTC"}));
    site.play((2..2_002).map(|tid| filled(ALICE, &fill("B", "10.0", "1.0", tid))).collect());
    site.play(vec![filled(ALICE, &own)]);
    site.import().unwrap();
    let file = KeysFile::new();
    let key = file.add(&["customer", "--coins=BTC"]);
    let gateway = Gateway::launch(&["--archive", &site.archive, "--keys-file", &file.path]).await;
    let request = json!({"type": "userFillsByTime", "user": ALICE, "startTime": 0});
    assert_eq!(gateway.post(&format!("/info?key={key}"), request).await, (200, json!([own]).to_string()));
}
