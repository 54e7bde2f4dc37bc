//! `POST /info`, and `post` of type `info`.

use hypergate_simulator::Layout;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;

const INVALID: &str = r#"{"error":"invalid request","code":400,"msg":"invalid request"}"#;

/// Sends a request's head, and gives the head of the answer.
async fn head(gateway: &Gateway, request: &str) -> String {
    let mut socket = TcpStream::connect(gateway.address).await.unwrap();
    socket.write_all(format!("{request}\r\nHost: here\r\nConnection: close\r\n\r\n").as_bytes()).await.unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).await.unwrap();
    answer
}

#[tokio::test]
async fn the_books_come_first_then_the_node_then_the_upstream() {
    let (node, mut mock) = (Node::start(Layout::ByBlock).await, Mock::start().await);
    let gateway = Gateway::start(&node, &["--upstream", &mock.url()]).await;
    assert_says(&ask(&gateway, of_coin("l2Book", "BTC")).await.1, "levels");
    assert_eq!(ask(&gateway, json!({"type": "l2Book"})).await, (400, INVALID.into()));
    assert_says(&ask(&gateway, of_user("clearinghouseState", ALICE)).await.1, "marginSummary");
    assert!(mock.has_no_call());

    // The second is on the allow-list, but this node does not know it.
    for request in [of_user("userFills", ALICE), of_user("delegations", ALICE)] {
        let (answer, received) = tokio::join!(ask(&gateway, &request), mock.answer(200, "[1]"));
        assert_eq!((answer, received), ((200, "[1]".into()), request.to_string()));
    }
    let mut client = gateway.client().await;
    post(&mut client, 4, "info", of_user("portfolio", ALICE)).await;
    mock.answer(200, "[2]").await;
    assert_eq!(
        client.data("post").await["response"],
        json!({"type": "info", "payload": {"type": "portfolio", "data": [2]}})
    );
}

#[tokio::test]
async fn bad_requests_get_the_contracts_errors() {
    let node = Node::start(Layout::ByBlock).await;
    let gateway = Gateway::start(&node, &["--handshake-timeout-secs", "2"]).await;
    let deep = format!(r#"{{"type":"meta","a":{}{}}}"#, "[".repeat(99), "]".repeat(99));
    for body in ["", "{", "[]", r#"["meta"]"#, "{}", r#"{"type":1}"#, &deep] {
        assert_eq!(ask(&gateway, body).await, (400, INVALID.into()), "{body}");
    }
    let unknown = (400, r#"{"error":"unsupported_type","type":"dance","code":400,"msg":"unsupported_type"}"#.into());
    assert_eq!(ask(&gateway, json!({"type": "dance"})).await, unknown);
    assert_says(&gateway.post("/info?key=wrong", "{}").await.1, r#"{"error":"unauthorized","code":401"#);
    assert_eq!(gateway.get(&format!("/{KEY}/info")).await.0, 405);
    assert_says(&head(&gateway, &format!("POST /{KEY}/info HTTP/1.1\r\nContent-Length: 9")).await, " 408 ");

    let mut client = gateway.client().await;
    post(&mut client, 1, "info", json!({"type": "meta", "dex": "x".repeat(70_000)})).await;
    assert_says(&post_error(&mut client).await, "413");
    post(&mut client, 1, "explorer", "{}").await;
    assert_says(&post_error(&mut client).await, "400");
}

#[tokio::test]
async fn file_snapshot_gets_through_by_no_spelling() {
    let mut node_info = Mock::start().await;
    let (upstream, gateway) = relay(&["--node-info", &node_info.url()]).await;
    let mut client = gateway.client().await;
    for request in [
        r#"{"type":"fileSnapshot"}"#,
        r#"{"type":"FILESNAPSHOT"}"#,
        r#"{"type":"file\u0053napshot"}"#,
        r#"{"\u0074ype":"fileSnapshot"}"#,
        r#"{"type":"fileSnapshot "}"#,
        r#"{"type":"fileSnapshot\u0000"}"#,
        r#"{"type":"file_snapshot"}"#,
        r#"{"type":"meta","type":"fileSnapshot"}"#,
        r#"{"type":"meta","Type":"fileSnapshot"}"#,
        r#"{"type":"meta","type\u0000":"fileSnapshot"}"#,
        r#"{"type":["fileSnapshot"]}"#,
        r#"{"type":{"fileSnapshot":null}}"#,
        r#"{"fileSnapshot":{}}"#,
        r#"["fileSnapshot",{"type":"l4Snapshots"},"out"]"#,
    ] {
        assert_eq!(ask(&gateway, request).await.0, 400, "{request}");
        post(&mut client, 1, "info", request).await;
        assert_says(&post_error(&mut client).await, "400");
    }
    assert!(node_info.has_no_call() && upstream.has_no_call());
    let twice = ask(&gateway, r#"{"type":"fileSnapshot", "type":"meta"}"#);
    assert_eq!(tokio::join!(twice, node_info.answer(200, "{}")).1, r#"{"type":"meta"}"#);
}

#[tokio::test]
async fn those_who_ask_for_metadata_share_one_answer_but_no_failure() {
    let (mut mock, gateway) = relay(&[]).await;
    let meta = || ask(&gateway, json!({"type": "meta"}));
    assert_eq!(tokio::join!(meta(), mock.answer(500, "")).0.0, 502);
    let (first, second, _) = tokio::join!(meta(), meta(), mock.answer(200, "[1]"));
    assert_eq!([first.1, second.1], ["[1]"; 2]);
    assert!(mock.has_no_call());
}

#[tokio::test]
async fn an_upstreams_faults_are_named_and_its_key_is_not() {
    let mut mock = Mock::start().await;
    let gateway = Gateway::launch(&["--upstream", &format!("ws://{}/ws?key=hush-hush", mock.address)]).await;
    assert_eq!(mock.upgrade().await.path, "/ws?key=hush-hush");
    for (status, body, shown, words) in [
        (401, "hush-hush", 502, "the upstream answered 401"),
        (200, "{\"cut", 502, "did not answer with JSON"),
        (422, "no /info?key=hush-hush", 422, "no /info?key=..."),
        (429, "", 429, "the upstream answered 429"),
    ] {
        let ((code, text), _) = tokio::join!(ask(&gateway, of_coin("l2Book", "BTC")), mock.answer(status, body));
        assert_eq!((code, text.contains("hush")), (shown, false));
        assert_says(&text, words);
    }
    let (_hanging, gateway) = relay(&[TIMEOUT, "100"]).await;
    assert_eq!(ask(&gateway, of_coin("l2Book", "BTC")).await.0, 504);
}

#[tokio::test]
async fn browsers_may_call() {
    let (_mock, gateway) = relay(&[]).await;
    let preflight = head(&gateway, "OPTIONS /info HTTP/1.1\r\nOrigin: http://page.test").await;
    for part in [" 204 ", "access-control-allow-origin: *", "access-control-allow-headers: authorization, content-type"]
    {
        assert_says(&preflight, part);
    }
    assert_says(&head(&gateway, "POST /info HTTP/1.1").await, "access-control-allow-origin: *");
}
