use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::thread;

use serde_json::json;

use crate::harness::{KeysFile, eventually, request, run};

const FAILING: &str = r#"reload_failing{file="keys"}"#;

#[tokio::test]
async fn a_running_gateway_follows_the_file() {
    let file = KeysFile::new();
    let first = file.add(&["first"]);
    let (_node, gateway) = file.serve().await;
    let mut revoked = gateway.connect(&first).await.unwrap();

    let second = file.add(&["second"]);
    let mut kept = eventually("the new key", async || gateway.connect(&second).await.ok()).await;
    file.run(&["revoke", "first"]).unwrap();
    assert_eq!(revoked.close_code().await, 4004);
    assert_eq!(gateway.connect(&first).await.err(), Some(401));
    kept.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;

    for text in
        [gateway.process.log(), gateway.admin.get("/metrics").await.1, file.text(), file.run(&["list"]).unwrap()]
    {
        assert!(!text.contains(&first) && !text.contains(&second), "{text}");
    }
}

#[tokio::test]
async fn a_key_has_its_own_settings() {
    let file = KeysFile::new();
    let plain = file.add(&["plain"]);
    let strict = ["--dialect=hyperliquid", "--max-connections=1", "--max-requests-per-second=1", "--read-only"];
    let strict = file.add(&[&["strict"], &strict[..]].concat());
    let (_node, gateway) = file.serve().await;
    let mut clients = Vec::new();
    for (key, is_plain) in [(&plain, true), (&strict, false)] {
        let mut client = gateway.connect(key).await.unwrap();
        client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
        assert_eq!(client.data("l2Book").await.get("block_height").is_some(), is_plain);
        assert_eq!(gateway.connect(key).await.err(), (!is_plain).then_some(429));
        let action = format!("POST /{key}/exchange HTTP/1.0\r\nContent-Length: 2\r\n\r\n{{}}");
        assert_eq!(request(gateway.http.address, &action).0 == 403, !is_plain);
        clients.push(client);
    }
    for _ in 0..100 {
        clients[1].send(json!({"method": "ping"})).await;
    }
    assert_eq!(clients[1].close_code().await, 4003);

    // An open connection must not keep a right that its key has lost.
    fs::write(&file.path, file.text().replace("read-only = false", "read-only = true")).unwrap();
    assert_eq!(clients[0].close_code().await, 4004);
    assert!(gateway.connect(&plain).await.is_ok());
}

#[tokio::test]
async fn a_broken_file_leaves_the_keys_as_they_were() {
    let file = KeysFile::new();
    let (key, good) = (file.add(&["first"]), file.text());
    let (_node, gateway) = file.serve().await;
    let mut client = gateway.connect(&key).await.unwrap();
    for (broken, cause) in
        [(Some(format!("{good}oops")), "line 8"), (Some(String::new()), "version"), (None, "cannot read")]
    {
        broken.map_or_else(|| fs::remove_file(&file.path), |text| fs::write(&file.path, text)).unwrap();
        gateway.comes_to_measure(FAILING, 1.0).await;
        let says_so = |line: &str| line.contains("keeping the keys") && line.contains(cause);
        eventually(cause, async || gateway.process.log().lines().any(says_so).then_some(())).await;
        assert!(gateway.connect(&key).await.is_ok());
        fs::write(&file.path, &good).unwrap();
        gateway.comes_to_measure(FAILING, 0.0).await;
    }
    client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
}

#[test]
fn writers_at_once_lose_no_key() {
    let file = &KeysFile::new();
    thread::scope(|scope| (0..8).for_each(|number| drop(scope.spawn(move || file.add(&[&format!("user{number}")])))));
    assert_eq!(file.run(&["list"]).unwrap().lines().count(), 1 + 8);
    assert_eq!(fs::read_dir(&file.folder).unwrap().count(), 1);
}

#[test]
fn a_change_keeps_the_mode_and_a_link() {
    let (file, link) = (KeysFile::new(), KeysFile::new());
    let mode = || fs::metadata(&file.path).unwrap().permissions().mode() & 0o777;
    file.add(&["first"]);
    assert_eq!(mode(), 0o600);
    fs::set_permissions(&file.path, Permissions::from_mode(0o640)).unwrap();
    symlink(&file.path, &link.path).unwrap();
    link.add(&["second"]);
    assert!(file.text().contains("[keys.second]"));
    assert_eq!(mode(), 0o640);
}

#[test]
fn the_file_can_be_named_by_the_config() {
    let file = KeysFile::new();
    let config = file.folder.path().join("hypergate.toml");
    fs::write(&config, "keys-file = 'keys.toml'\ndialect = 'hyperliquid'\nmax-connections = 7").unwrap();
    run(&["keys", "add", "first", "--config", config.to_str().unwrap()]).unwrap();
    let list = run(&["keys", "--config", config.to_str().unwrap(), "list"]).unwrap();
    let row: Vec<_> = list.lines().nth(1).unwrap().split_whitespace().take(4).collect();
    assert_eq!(row, ["first", "full", "-", "-"]);
}

#[test]
fn a_mistake_is_named_and_changes_nothing() {
    let file = KeysFile::new();
    let (key, good) = (file.add(&["first"]), file.text());
    for (arguments, cause) in [
        (["add", "first"], "already"),
        (["add", "two words"], "letters, digits"),
        (["add", "key-1"], "kept for --key"),
        (["revoke", &key], "has that name"),
    ] {
        let error = file.run(&arguments).unwrap_err();
        assert!(error.contains(cause) && !error.contains(&key), "{error}");
        assert_eq!(file.text(), good);
    }
    let entry = good.split_once("[keys.first]").unwrap().1;
    for (text, cause) in [
        (good.replace("version = 1", "version = 3\nnovelty = 1"), "the version is 3"),
        (good.replace("read-only", "readonly"), "line 7: unknown field `readonly`"),
        (format!("{good}[keys.second]{entry}"), "`first` and `second` are the same key"),
        (format!("{good}[keys.second]\nsha256 = '{key}'"), "line 9: `sha256` must be"),
        (format!("version = 1\n[keys]\nfirst = '{key}'"), "line 3"),
    ] {
        fs::write(&file.path, &text).unwrap();
        let error = file.run(&["add", "third"]).unwrap_err();
        assert!(error.contains(cause) && !error.contains(&key), "{error}");
        assert_eq!(file.text(), text);
    }
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let file = KeysFile::new();
    file.add(&["first", "--read-only"]);
    let (list, text) = (file.run(&["list"]), format!("\u{feff}{}", file.text().replace('\n', "\r\n")));
    for bytes in [text.encode_utf16().flat_map(u16::to_le_bytes).collect(), text.into_bytes()] {
        fs::write(&file.path, bytes).unwrap();
        assert_eq!(file.run(&["list"]), list);
    }
}
