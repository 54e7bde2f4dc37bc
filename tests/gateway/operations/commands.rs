use std::net::TcpListener;

use hypergate_simulator::Layout;
use serde_json::Value;

use crate::harness::{KEY, Node, Service, run};

#[test]
fn the_examples_in_the_help_use_real_flags() {
    let mut checked = 0;
    for command in [&[][..], &["serve"], &["keys"], &["demo"], &["completions"]] {
        let help = run(&[command, &["--help"]].concat()).unwrap().replace("\\\n", "");
        for example in help.lines().filter_map(|line| line.trim().strip_prefix("hypergate ")) {
            let words = example.split_whitespace().take_while(|&word| word != ">");
            // No such config file is here, and `demo` hands what follows `--` to `serve`.
            let words = words.filter(|word| !["--config", "hypergate.toml", "--"].contains(word));
            let mut words: Vec<_> = words.chain(["--help"]).collect();
            if example.contains(" -- ") {
                words[0] = "serve";
            }
            run(&words).unwrap();
            checked += 1;
        }
    }
    assert!(checked > 10);
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(run(&["completions", shell]).unwrap().contains("keys-file"));
    }
}

#[test]
fn a_chosen_admin_port_must_be_free_and_the_error_is_json_too() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let admin = format!("--admin-listen={}", taken.local_addr().unwrap());
    let error = run(&["serve", "--listen=127.0.0.1:0", &admin, "--log-format=json"]).unwrap_err();
    let line: Value = serde_json::from_str(&error).unwrap();
    assert_eq!(line["level"], "ERROR");
    assert!(line["message"].as_str().unwrap().contains("(--admin-listen)"));
    assert!(run(&["health", &admin]).unwrap_err().contains("no gateway answers"));
}

#[tokio::test]
async fn a_long_start_says_what_it_waits_for() {
    let (node, silent) = (Node::start(Layout::ByBlock).await, TcpListener::bind("127.0.0.1:0").unwrap());
    let info = format!("--node-info=http://{}", silent.local_addr().unwrap());
    let gateway = Service::on_files(&node, &["--key", KEY, &info]).await;
    gateway.comes_to_log("waiting for a snapshot").await;
    assert!(
        run(&["health", "--admin-listen", &gateway.admin.address.to_string()])
            .unwrap_err()
            .contains("not ready: starting")
    );
}
