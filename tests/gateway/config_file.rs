//! The config file, as people save it.

use std::fs;

use hypergate::testing::serve_settings;
use hypergate_simulator::Layout;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Node, Service, hypergate};

const SAMPLE: &str = "# Ours\nlisten = \"127.0.0.1:81\"\nkey = [\"a\", \"b\"]\nmax_queue_mb = 1_024\n";

/// All the settings as text, or the error.
fn read(folder: &TempDir, file: impl AsRef<[u8]>) -> Result<String, String> {
    let path = folder.path().join("hypergate.toml");
    fs::write(&path, file).unwrap();
    let settings = serve_settings(["--config", path.to_str().unwrap()]).map_err(|error| error.to_string())?;
    Ok(format!("{settings:?} {:?}", settings.key.iter().map(|key| key.expose()).collect::<Vec<_>>()))
}

#[test]
fn every_way_of_saving_it_means_the_same() {
    let folder = TempDir::new().unwrap();
    let expected = read(&folder, SAMPLE).unwrap();
    assert!(["127.0.0.1:81", "max_queue_mb: 1024", r#"["a", "b"]"#].iter().all(|part| expected.contains(part)));
    let windows = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
    for file in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
        SAMPLE.replace('\n', "\r").into(),
        SAMPLE.replace('\n', " \t\n\n  ").into(),
        SAMPLE.trim_end().into(),
        SAMPLE.replace("max_queue_mb = 1_024", "max-queue-mb = '1024'").into(),
        SAMPLE.replace("\", \"", ",").into(),
    ] {
        assert_eq!(read(&folder, &file).as_ref(), Ok(&expected), "{}", file.escape_ascii());
    }
}

#[test]
fn a_relative_path_starts_at_the_files_folder() {
    let folder = TempDir::new().unwrap();
    assert!(read(&folder, "node_dir = 'hl/data'").unwrap().contains(folder.path().join("hl/data").to_str().unwrap()));
}

#[test]
fn the_nodes_url_may_have_a_trailing_slash_or_no_path() {
    let folder = TempDir::new().unwrap();
    for path in ["", "/", "/info", "/info/"] {
        let settings = read(&folder, format!("node_info = 'http://node:3001{path}'")).unwrap();
        assert!(settings.contains("(http://node:3001/info)"), "{settings}");
    }
}

#[test]
fn an_error_names_the_line_and_the_cause_and_never_a_key() {
    let folder = TempDir::new().unwrap();
    for (line, cause) in [
        (&b"key = hunter2"[..], "quoted"),
        (b"key = \"hunter2", "`\"`"),
        ("key = “hunter2”".as_bytes(), "curly quote"),
        ("key\u{a0}= 'hunter2'".as_bytes(), "no-break space"),
        (b"hunter2", "`=`"),
        (b"key = 0x1f", "`key` is wrong: put it in quotes"),
        (b"key = 'hunter2/'", "`key` is wrong: a key cannot hold a `/`"),
        (b"key = 'hunter2, other'", "`key` is wrong: a key cannot hold white space"),
        (b"key = 'hunter2\xe9'", "save the file as UTF-8"),
        (b"key = { name = 'hunter2' }", "no sections"),
        (b"keyy = 'hunter2'", "did you mean `key`?"),
        (b"[limits]", "no sections"),
        (b"no_auth = true", "duplicate"),
        (b"no-auth = true", "set twice"),
        (b"listen = 8000", "such as 127.0.0.1:8000"),
        (b"dialect = 'hunter2'", "goldrush, hyperliquid"),
        (b"max_queue_mb = 0", "`max-queue-mb` is wrong: 0 is not in 1.."),
        (b"max_queue_mb = [1, 2]", "one value"),
        (b"node_info = 'hunter2@node'", "expected a URL"),
    ] {
        let error = read(&folder, [b"\xef\xbb\xbf# Ours\r\nno_auth = false\r\n", line, b"\r\n"].concat()).unwrap_err();
        assert!(error.contains("hypergate.toml, line 3: ") && error.contains(cause), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn flags_win_over_variables_and_variables_over_the_file() {
    let node = Node::start(Layout::ByBlock).await;
    let file = format!(
        "listen = '127.0.0.1:0'\nnode_dir = '~/data/'\nnode_info = '{}/'\n\
         key = 'from-file'\ndialect = 'goldrush'\nno_auth = true",
        node.info_url
    );
    fs::write(node.folder.path().join("hypergate.toml"), file).unwrap();
    let variables = [
        ("HOME", node.folder.path().to_str().unwrap()),
        ("HYPERGATE_CONFIG", "~/hypergate.toml"),
        ("HYPERGATE_KEY", "from-variable"),
        ("HYPERGATE_DIALECT", "hyperliquid"),
        ("HYPERGATE_NODE_DIR", ""),
    ];
    let mut serve = hypergate(&["serve", "--key", "from-flag", "--no-auth=false"]);
    serve.envs(variables);
    let gateway = Service::start(serve).await.ready().await;
    let connect = async |key| gateway.connect(key).await;

    let mut client = connect("from-flag").await.unwrap();
    client.subscribe(json!({"type": "l2Book", "coin": "BTC"})).await;
    assert_eq!(client.data("l2Book").await.get("block_height"), None);
    assert_eq!((connect("from-variable").await.err(), connect("from-file").await.err()), (Some(401), Some(401)));
}
