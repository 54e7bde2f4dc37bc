//! config/hypergate.toml stays true.

use std::fs;

use hypergate::cli::serve_settings;

const EXAMPLE: &str = include_str!("../../config/hypergate.toml");

/// The example with every setting in force. A comment has a space after its `#`, and a setting has none.
fn uncommented() -> String {
    let lines = EXAMPLE.lines().filter(|line| !line.starts_with("# ") && !line.starts_with("##"));
    lines.map(|line| format!("{}\n", line.trim_start_matches('#'))).collect()
}

#[test]
fn it_loads_as_shipped_and_with_every_line_in_force() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("hypergate.toml");
    for text in [EXAMPLE.to_owned(), uncommented()] {
        fs::write(&path, text).unwrap();
        let settings = serve_settings(["--config", path.to_str().unwrap()]).unwrap();
        assert_eq!(settings.node.node_info.unwrap(), "http://localhost:3001/info");
    }
}
