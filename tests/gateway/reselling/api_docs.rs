//! The API docs, held against what a gateway really says.

use std::collections::BTreeSet;

use boon::{Compiler, Draft, Schemas};
use hypergate_channels::catalogue;
use hypergate_channels::protocol::message_type;
use hypergate_simulator::{DEMO_USER, Layout};
use serde_json::{Value, json};

use super::{ask, subscribe_all};
use crate::harness::script::*;
use crate::harness::{Gateway, KEY};

struct Document {
    json: Value,
    compiler: Compiler,
    schemas: Schemas,
}

impl Document {
    async fn fetch(gateway: &Gateway, path: &str, draft: Draft) -> Self {
        let json: Value = gateway.get(path).await.1.parse().unwrap();
        let mut compiler = Compiler::new();
        compiler.set_default_draft(draft);
        compiler.add_resource("urn:document", json.clone()).unwrap();
        Self { json, compiler, schemas: Schemas::new() }
    }

    fn check(&mut self, pointer: &str, value: &Value) -> Result<(), String> {
        let schema = self.compiler.compile(&format!("urn:document#{pointer}"), &mut self.schemas).unwrap();
        self.schemas.validate(value, schema).map_err(|error| format!("{error:#} in {value}"))
    }
}

#[tokio::test]
async fn every_example_works_and_every_message_fits_its_schema() {
    let mut stage = Stage::new(Layout::ByBlock, &[]).await;
    let mut document = Document::fetch(&stage.gateway, "/asyncapi.json", Draft::V7).await;
    let payload = |name: &str| format!("/components/messages/{name}/payload");
    let mut subscriptions = Vec::new();
    for kind in catalogue::TYPES {
        let name = format!("{}Request", kind.name);
        let example = document.json["components"]["messages"][&name]["examples"][0]["payload"].clone();
        document.check(&payload(&name), &example).unwrap();
        subscriptions.push(example["subscription"].clone());
    }
    subscriptions.extend(["userFills", "orderUpdates"].map(|kind| json!({"type": kind, "addresses": [ALICE]})));
    subscriptions
        .extend(["openOrders", "userEvents"].map(|kind| json!({"type": kind, "user": DEMO_USER, "fromHeight": null})));

    stage.client.send(json!({"method": "ping"})).await;
    stage
        .client
        .send(json!({"method": "post", "id": 1, "request": {"type": "info", "payload": {"type": "allMids"}}}))
        .await;
    let mut messages = subscribe_all(&mut stage.client, &subscriptions).await;
    stage.node.run(60);
    stage.play(everything(1)).await;
    messages.extend(subscribe_all(&mut stage.client, &[]).await);

    let mut seen = BTreeSet::new();
    for message in &messages {
        let kind = String::from_utf8(message_type(message.to_string().as_bytes()).to_vec()).unwrap();
        document.check(&payload(&kind), message).unwrap();
        seen.insert(kind);
    }
    for kind in seen.iter().filter(|&kind| !["pong", "post"].contains(&kind.as_str())) {
        let hollow = json!({"channel": kind, "data": 5});
        assert!(document.check(&payload(kind), &hollow).is_err(), "describe {kind} in reference.json");
    }
    let acknowledged = messages.iter().filter_map(|message| message["data"]["subscription"]["type"].as_str());
    let acknowledged: BTreeSet<_> = acknowledged.map(String::from).collect();
    assert!(acknowledged.len() >= 29, "{acknowledged:?}");
    assert_eq!(acknowledged.difference(&seen).collect::<Vec<_>>(), [&""; 0], "these sent nothing");
}

#[tokio::test]
async fn http_answers_fit_their_schemas() {
    let stage = Stage::new(Layout::ByBlock, &[]).await;
    let mut document = Document::fetch(&stage.gateway, "/openapi.json", Draft::V2020_12).await;
    for kind in ["l2Book", "allMids", "l2BookDiffSnapshot", "l4BookSnapshot"] {
        let query = json!({"type": kind, "coin": "BTC"});
        document.check(&format!("/components/schemas/{kind}Query"), &query).unwrap();
        let (schema, answer) = (format!("/components/schemas/{kind}Answer"), ask(&stage.gateway, KEY, &query).await.1);
        document.check(&schema, &answer.parse().unwrap()).unwrap();
        assert!(document.check(&schema, &json!({"coin": 5})).is_err());
    }
    for (key, body, expected) in [(KEY, "", 200), (KEY, "?", 400), ("wrong", "", 401)] {
        let (status, answer) = stage.gateway.with_bearer(key, "POST", "/token", body).await;
        assert_eq!(status, expected);
        let schema = format!("/paths/~1token/post/responses/{status}/content/application~1json/schema");
        document.check(&schema, &answer.parse().unwrap()).unwrap();
    }
}

#[tokio::test]
async fn the_page_has_every_type_and_loads_nothing_from_elsewhere() {
    let stage = Stage::new(Layout::ByBlock, &[]).await;
    let (status, page) = stage.gateway.get("/docs").await;
    assert!(status == 200 && !page.contains("//") && !page.contains("<script"));
    for kind in catalogue::TYPES {
        assert!(page.contains(&format!(r#"<h3 id="ws-{}">"#, kind.name)), "{}", kind.name);
    }
    let links = page.split("href=\"").skip(1).filter_map(|rest| rest.split('"').next());
    for link in links.filter(|link| !link.starts_with('#')) {
        assert_eq!(stage.gateway.get(&format!("/{link}")).await.0, 200, "{link}");
    }
}
