//! The public HTTP API, in OpenAPI 3.1.

use serde_json::{Value, json};

use super::reference::Reference;
use super::schema::Draft;
use super::{INTRODUCTION, TITLE};

const DRAFT: Draft = Draft::Of2020;

pub const REFUSALS: [(&str, &str); 5] = [
    ("400", "The request is malformed, or names something unknown."),
    ("401", "The key or the token is missing, wrong, revoked or expired."),
    ("403", "The key is not entitled to this, or is read-only."),
    ("429", "Too many requests, or the day's quota is used up. Retry-After says how long to wait."),
    ("503", "The server is not ready."),
];

pub const TOKEN: &str = "Gives a token that works in place of the key for ttl_secs (900, at most 3600). \
    Ask from your server and hand it to a browser, so that the key stays secret.";

pub fn document(reference: &Reference) -> Value {
    let mut shapes = reference.shapes.clone();
    shapes.insert("Error".into(), json!({"error": "any", "code?": "integer", "msg?": "any"}));
    let mut schemas = DRAFT.named(&shapes);
    let (mut queries, mut answers) = (Vec::new(), Vec::new());
    for item in &reference.queries {
        let [query, answer] = ["Query", "Answer"].map(|suffix| format!("{}{suffix}", item.name));
        schemas[&query] = DRAFT.schema(&item.fields.clone().into());
        schemas[&query]["description"] = item.summary.clone().into();
        schemas[&answer] = DRAFT.any_of(&item.messages);
        queries.push(Value::from(query));
        answers.push(Value::from(answer));
    }
    queries.push(json!({"type": "string"}));

    let info = "Answers a query. Other types of Hyperliquid's are passed on, if the server has a source for them.";
    let exchange = "Passes a signed action on to Hyperliquid.";
    let action = json!({"action": "object", "nonce": "integer", "signature": "object"});
    let token = [json!({"ttl_secs?": "integer"}), json!({"token": "string", "expires": "integer"})];
    json!({
        "openapi": "3.1.0",
        "info": {"title": TITLE, "version": env!("CARGO_PKG_VERSION"), "description": INTRODUCTION},
        "security": [{"bearer": []}, {"query": []}],
        "paths": {
            "/info": post("info", info, DRAFT.any_of(&queries), DRAFT.any_of(&answers)),
            "/exchange": post("exchange", exchange, DRAFT.schema(&action), DRAFT.schema(&"object".into())),
            "/token": post("token", TOKEN, DRAFT.schema(&token[0]), DRAFT.schema(&token[1])),
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "query": {"type": "apiKey", "in": "query", "name": "key"},
            },
        },
    })
}

fn post(id: &str, summary: &str, request: Value, answer: Value) -> Value {
    let content = |schema: Value| json!({"application/json": {"schema": schema}});
    let mut responses = json!({"200": {"description": "The answer.", "content": content(answer)}});
    for (status, description) in REFUSALS {
        responses[status] = json!({"description": description, "content": content(DRAFT.schema(&"Error".into()))});
    }
    let body = json!({"content": content(request)});
    json!({"post": {"operationId": id, "summary": summary, "requestBody": body, "responses": responses}})
}
