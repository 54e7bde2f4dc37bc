//! `POST /token`.

use hypergate_simulator::Layout;
use serde_json::{Value, json};

use super::{ask, stage_with_key};
use crate::harness::{Gateway, KEY};

async fn token(gateway: &Gateway, key: &str, body: &str) -> String {
    let (status, answer) = gateway.with_bearer(key, "POST", "/token", body).await;
    assert_eq!(status, 200, "{answer}");
    answer.parse::<Value>().unwrap()["token"].as_str().unwrap().into()
}

#[tokio::test]
async fn a_token_has_its_keys_rights_on_every_gateway_with_the_secret() {
    let (stage, file, key) = stage_with_key(Layout::ByBlock, &["--coins=BTC"], &["--token-secret=shared"]).await;
    let twin = Gateway::start(&stage.node, &["--keys-file", &file.path, "--token-secret=shared"]).await;
    let stranger = Gateway::start(&stage.node, &["--keys-file", &file.path]).await;
    let token = token(&stage.gateway, &key, "").await;
    assert!(!token.contains(&key));

    let mut client = twin.client_of(&token).await.unwrap();
    client.refused(json!({"type": "bbo", "coin": "ETH"})).await;
    client.subscribe(json!({"type": "bbo", "coin": "BTC"})).await;
    let (status, cause) = ask(&stranger, &token, &json!({"type": "meta"})).await;
    assert!(status == 401 && cause.contains("--token-secret"), "{cause}");
    assert_eq!(twin.with_bearer(&token, "POST", "/token", "").await.0, 403);

    let [prefix, name, end, signature] = token.split('.').collect::<Vec<_>>()[..] else { panic!("{token}") };
    let (later, other_key) = ((end.parse::<u64>().unwrap() + 1).to_string(), faster_hex::hex_string(b"key-1"));
    for altered in [[prefix, name, &later, signature], [prefix, &other_key, end, signature], [prefix, name, end, ""]] {
        assert_eq!(twin.client_of(&altered.join(".")).await.err(), Some(401));
    }

    file.run(&["revoke", "customer"]).unwrap();
    file.add(&["customer"]);
    assert_eq!(client.close_code().await, 4004);
    assert_eq!(twin.client_of(&token).await.err(), Some(401));
}

#[tokio::test]
async fn its_connection_ends_with_it() {
    let (stage, _file, _) = stage_with_key(Layout::ByBlock, &[], &[]).await;
    for body in [r#"{"ttl_secs":0}"#, r#"{"ttl_secs":3601}"#, r#"{"ttl":5}"#] {
        let (status, cause) = stage.gateway.with_bearer(KEY, "POST", "/token", body).await;
        assert!(status == 400 && cause.contains("ttl_secs from 1 to 3600"), "{cause}");
    }
    let token = token(&stage.gateway, KEY, r#"{"ttl_secs":3}"#).await;
    assert_eq!(stage.gateway.client_of(&token).await.unwrap().close_code().await, 4009);
    assert!(ask(&stage.gateway, &token, &json!({"type": "meta"})).await.1.contains("token has expired"));
}
