//! `hypergate demo`, as a newcomer meets it.

use hypergate_simulator::DEMO_USER;
use rustix::process::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Client, Gateway, Process, eventually, hypergate};

#[tokio::test]
async fn its_printed_line_works_and_it_leaves_nothing_behind() {
    for signal in [Signal::INT, Signal::TERM] {
        let temporary = TempDir::new().unwrap();
        let files = || temporary.path().read_dir().unwrap().count();
        let mut command = hypergate(&["demo", "--listen", "127.0.0.1:0", "--key", "it's&mine"]);
        command.env("TMPDIR", temporary.path());
        let mut demo = Process::start(command);
        demo.says("This market is simulated").await;

        let line = demo.says("wscat -c ").await;
        let ["", url, _, request, ""] = line.split('\'').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let mut client = eventually("the books", async || Client::connect(url).await.ok()).await;
        client.send(request).await;
        client.data("subscriptionResponse").await;
        let (first, second) = (client.data("l2Book").await, client.data("l2Book").await);
        assert!(first["coin"] == "BTC" && first["block_height"].as_u64() < second["block_height"].as_u64());
        assert_eq!(files(), 1);

        demo.signal(signal);
        let (status, code) = tokio::join!(demo.exit(), async move { client.close_code().await });
        assert_eq!((status.code(), code, files()), (Some(0), 1001, 0));
    }
}

#[tokio::test]
async fn it_shows_what_only_a_node_knows_and_so_does_a_relay_of_it() {
    let demo = Process::start(hypergate(&["demo", "--listen", "127.0.0.1:0"]));
    let line = demo.says("wscat -c ").await;
    let url = line.split('\'').nth(1).unwrap();
    let direct = eventually("the books", async || Client::connect(url).await.ok()).await;
    let relay = Gateway::launch(&["--upstream", url]).await;
    for mut client in [direct, relay.client().await] {
        for (subscription, list) in [
            (json!({"type": "queuePosition", "user": DEMO_USER}), "/data/orders/0"),
            (json!({"type": "positions"}), "/data/positions/0"),
            (json!({"type": "perpPrices", "dex": "xyz"}), "/data/prices/xyz:GOLD"),
            (json!({"type": "mempool", "coin": ["BTC"]}), "/data/actions/0"),
        ] {
            client.subscribe(subscription.clone()).await;
            client.next_where(|message| message.pointer(list).is_some()).await;
            client.unsubscribe(subscription).await;
        }
    }
}

#[tokio::test]
async fn a_hole_in_its_fills_is_logged_and_reaches_a_client_as_a_gap() {
    let flags = ["demo", "--listen", "127.0.0.1:0", "--fault", "missing-fills", "--fault-every-secs", "1"];
    let demo = Process::start(hypergate(&flags));
    let line = demo.says("wscat -c ").await;
    let url = line.split('\'').nth(1).unwrap();
    let mut client = eventually("the books", async || Client::connect(url).await.ok()).await;
    client.subscribe(json!({"type": "feedStatus"})).await;

    let gap = eventually("a gap", async || Some(client.next().await).filter(|it| it["channel"] == "feedGap")).await;
    assert_eq!(gap["data"]["stream"], "fills");
    let first_lost = gap["data"]["after"].as_u64().unwrap() + 1;
    assert!(first_lost < gap["data"]["before"].as_u64().unwrap());
    demo.says(&format!("fault=missing-fills height={first_lost}")).await;
}
