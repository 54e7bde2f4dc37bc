//! `--channels`, `--coins` and `--expires`, by every way in.

use std::collections::BTreeSet;

use hypergate_channels::catalogue;
use hypergate_simulator::{DEMO_USER, Layout};
use serde_json::{Value, json};

use super::{ask, channel_of, stage_with_key, subscribe_all};
use crate::harness::script::*;
use crate::harness::{Client, Gateway, KEY, KeysFile, Mirror, eventually};
use crate::private::wallet::OWNER;
use crate::upstream::mock::Mock;

const OTHER: &str = "THEIRS";

/// Every type of the catalogue, with each set of fields that any type takes.
fn every_form() -> Vec<Value> {
    let mut forms = vec![json!({}), json!({"addresses": [ALICE, BOB]}), json!({"builder": BUILDER})];
    forms.extend([ALICE, DEMO_USER].map(|user| json!({"user": user})));
    forms.push(json!({"coin": [COIN, OTHER]}));
    for coin in [COIN, OTHER] {
        forms.extend([
            json!({"coin": coin, "interval": "1m"}),
            json!({"c": coin}),
            json!({"coin": coin, "user": ALICE}),
        ]);
    }
    let of_type = |kind: &'static str| forms.iter().map(move |form| with(json!({"type": kind}), form.clone()));
    catalogue::TYPES.iter().flat_map(|kind| of_type(kind.name)).collect()
}

/// The same events in both coins.
fn in_both_coins(n: u64) -> Events {
    let events = |n: u64| {
        let bid = place(order(1_000 + n, "B", &format!("9.{n}"), "1.0"));
        [everything(n), trade("10.0", "1.0", 1_000 + n), bid].concat()
    };
    let moved = |(stream, event): (_, Value)| (stream, event.to_string().replace(COIN, OTHER).parse().unwrap());
    events(2 * n).into_iter().chain(events(2 * n + 1).into_iter().map(moved)).collect()
}

/// The channels on which the coin shows.
fn showing(messages: &[Value], coin: &str) -> BTreeSet<String> {
    let data = messages.iter().filter(|message| !["error", "subscriptionResponse"].contains(&channel_of(message)));
    let about = data.filter(|message| message.to_string().contains(&format!("\"{coin}\"")));
    about.map(|message| channel_of(message).to_owned()).collect()
}

#[tokio::test]
async fn no_type_of_the_catalogue_shows_another_coin_live_or_in_a_resume() {
    for layout in Layout::ALL {
        let (mut stage, _file, key) = stage_with_key(layout, &["--coins", COIN], &[]).await;
        let start = stage.node.height();
        stage.play(in_both_coins(1)).await;
        let resumes: Vec<_> = every_form().into_iter().map(|form| with(form, json!({"fromHeight": start}))).collect();

        let mut clients = Vec::new();
        for subscriptions in [every_form(), resumes] {
            for key in [KEY, &key] {
                let mut client = stage.gateway.client_of(key).await.unwrap();
                clients.push((subscribe_all(&mut client, &subscriptions).await, client));
            }
        }
        stage.play(in_both_coins(2)).await;
        stage.play(in_both_coins(3)).await;
        for (messages, client) in &mut clients {
            messages.extend(subscribe_all(client, &[]).await);
        }

        for [(full, _), (limited, _)] in clients.as_chunks().0 {
            assert!(showing(full, OTHER).len() >= 20, "too little to prove anything: {:?}", showing(full, OTHER));
            for coin in [OTHER, "BTC", "ETH"] {
                assert_eq!(showing(limited, coin), BTreeSet::new(), "{coin} in {layout:?}");
            }
            assert_eq!(showing(limited, COIN), showing(full, COIN));
        }
    }
}

#[tokio::test]
async fn no_query_shows_another_coin() {
    let (mut stage, _file, key) = stage_with_key(Layout::ByBlock, &["--coins", COIN], &[]).await;
    stage.play(in_both_coins(1)).await;
    let names = ["l2BookDiffSnapshot", "l4BookSnapshot"].map(|kind| json!({"type": kind, "coin": OTHER}));
    let mut shown_in_full = 0;
    for query in every_form().iter().chain(&names) {
        let shows_others = |text: &str| text.contains("\"THEIRS\"") || text.contains("\"BTC\"");
        shown_in_full += usize::from(shows_others(&ask(&stage.gateway, KEY, query).await.1));
        let (status, answer) = ask(&stage.gateway, &key, query).await;
        assert!(!shows_others(&answer), "{query}: {answer}");
        assert!(status == 403 || query["coin"] != OTHER, "{query}: {status}");
    }
    assert!(shown_in_full > 10);

    let mids = ask(&stage.gateway, &key, &json!({"type": "allMids"})).await.1;
    assert_eq!(keys(&mids.parse().unwrap()), COIN);
    let mut client = stage.gateway.client_of(&key).await.unwrap();
    let refusal = client.refused(json!({"type": "l2Book", "coin": OTHER})).await;
    assert!(refusal.starts_with("Invalid subscription {") && refusal.ends_with("not entitled to the coin THEIRS)"));
    client.send(json!({"method": "post", "id": 1, "request": {"type": "info", "payload": names[0]}})).await;
    let answer = client.data("post").await;
    assert_eq!(answer["response"]["payload"], "403 Forbidden: this key is not entitled to the coin THEIRS");
}

#[tokio::test]
async fn a_key_has_no_channel_but_its_own_and_what_every_client_needs() {
    let (mut stage, _file, key) = stage_with_key(Layout::ByBlock, &["--channels", "l4Book"], &[]).await;
    let mut client = stage.gateway.client_of(&key).await.unwrap();
    let mut allowed = BTreeSet::new();
    for form in every_form() {
        client.send(json!({"method": "subscribe", "subscription": form})).await;
        let reply = client.next_where(|it| ["error", "subscriptionResponse"].contains(&channel_of(it))).await;
        let status = ask(&stage.gateway, &key, &form).await.0;
        if reply["channel"] != "error" || status != 403 {
            allowed.insert(form["type"].as_str().unwrap().to_owned());
        }
    }
    assert_eq!(Vec::from_iter(allowed), ["feedStatus", "l4Book", "outcomeMetaUpdates"]);

    let mut client = stage.gateway.client_of(&key).await.unwrap();
    let refusal = client.refused(json!({"type": "trades", "coin": "BTC"})).await;
    assert!(refusal.ends_with("not entitled to the channel trades)"), "{refusal}");
    for (kind, status) in [("meta", 200), ("l4BookSnapshot", 200), ("l2BookDiffSnapshot", 403), ("novelty", 403)] {
        assert_eq!(ask(&stage.gateway, &key, &json!({"type": kind, "coin": "BTC"})).await.0, status, "{kind}");
    }
    let mut mirror = Mirror::join(&mut client, "BTC").await;
    let (height, book) = stage.node.settle("BTC");
    assert!(mirror.reach(&mut client, height).await == &book);
}

#[tokio::test]
async fn the_private_stream_is_held_to_them_too() {
    let (stage, _file, key) = stage_with_key(Layout::ByBlock, &["--channels", "userFills"], &["--private"]).await;
    let mut client = Client::connect(format!("ws://{}/private/ws?key={key}", stage.gateway.address)).await.unwrap();
    let request = json!({"type": "openOrders", "user": DEMO_USER});
    client.send(OWNER.subscribe(request.clone())).await;
    assert!(client.data("error").await["message"].as_str().unwrap().contains("not entitled to the channel openOrders"));
    client
        .send(json!({"method": "post", "id": 1, "request": {"type": "action", "payload": OWNER.envelope(request)}}))
        .await;
    assert!(client.data("post").await["response"]["payload"].as_str().unwrap().starts_with("403"));
}

#[tokio::test]
async fn what_an_upstream_sends_is_cut_down_too() {
    let (file, mut mock) = (KeysFile::new(), Mock::start().await);
    let key = file.add(&["customer", "--coins", "BTC,PURR/USDC"]);
    let gateway = Gateway::launch(&["--upstream", &mock.url(), "--keys-file", &file.path]).await;
    let (mut peer, mut client) = (mock.peer().await, gateway.client_of(&key).await.unwrap());

    tokio::join!(client.subscribe(json!({"type": "allMids"})), peer.acknowledge("subscribe"));
    peer.send(r#"{"data": {"mids": {"ETH": "1.0", "PURR\/USDC": "2.0"}}, "channel": "allMids"}"#).await;
    assert_eq!(client.data("allMids").await, json!({"mids": {"PURR/USDC": "2.0"}}));
    for kind in ["allDexsAssetCtxs", "novelty"] {
        assert!(client.refused(json!({"type": kind})).await.contains("cannot be cut down"));
    }

    let meta = json!({"universe": [{"name": "ETH"}, {"name": "BTC"}]});
    let answer = |_: &Value| (200, json!([meta, [{"markPx": "1.0"}, {"markPx": "2.0"}]]));
    let (_, contexts) = mock.serve(answer, ask(&gateway, &key, &json!({"type": "metaAndAssetCtxs"}))).await;
    assert_eq!(contexts, json!([meta, [{}, {"markPx": "2.0"}]]).to_string());
}

#[tokio::test]
async fn a_change_reaches_open_connections() {
    let (stage, file, key) = stage_with_key(Layout::ByBlock, &[], &[]).await;
    let mut client = stage.gateway.client_of(&key).await.unwrap();
    client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
    file.run(&["set", "customer", "--coins", "ETH"]).unwrap();
    assert_eq!(client.close_code().await, 4004);

    let mut client = stage.gateway.client_of(&key).await.unwrap();
    client.refused(json!({"type": "l2Book", "coin": "BTC"})).await;
    file.run(&["set", "customer", "--expires", "2s"]).unwrap();
    assert_eq!(client.close_code().await, 4009);
    assert_eq!(stage.gateway.client_of(&key).await.err(), Some(401));
    assert!(ask(&stage.gateway, &key, &json!({"type": "meta"})).await.1.contains("has expired"));

    file.run(&["set", "customer", "--unset", "expires,coins"]).unwrap();
    let mut client = eventually("the key", async || stage.gateway.client_of(&key).await.ok()).await;
    client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
}
