//! config/hypergate.toml stays true.

use std::collections::BTreeSet;
use std::fs;

use hypergate::testing::serve_settings;

use crate::harness::run;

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

#[test]
fn it_names_every_flag() {
    let help = |arguments: &[&str]| run(&[arguments, &["-h"]].concat()).unwrap();
    let (settings, commands) = (uncommented(), help(&[]));
    let commands = commands.lines().skip_while(|&line| line != "Commands:").skip(1);
    let helps = commands.map_while(|line| line.split_whitespace().next());
    let helps = helps.filter(|&command| command != "help").map(|command| help(&[command]));
    let helps: String = helps.filter(|help| help.contains("HYPERGATE_CONFIG")).collect();
    let flags = helps.lines().filter_map(|line| line.strip_prefix("      --")?.split([' ', '[']).next());
    let flags: BTreeSet<_> = flags.filter(|&flag| flag != "config").collect();
    let named: BTreeSet<_> = settings.lines().filter_map(|line| Some(line.split_once(" = ")?.0)).collect();
    assert_eq!(flags.symmetric_difference(&named).collect::<Vec<_>>(), [&""; 0]);
}
