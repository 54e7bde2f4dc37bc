//! The keys file with the settings of version 2.

use std::fs;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{KeysFile, eventually};

fn listed(file: &KeysFile) -> Value {
    file.run(&["list", "--json"]).unwrap().parse().unwrap()
}

/// A gateway of an earlier release must go on following the file, and must not find a key that it cannot limit.
#[test]
fn the_file_stays_at_version_1_and_lacks_a_key_with_newer_settings() {
    let file = KeysFile::new();
    file.add(&["plain", "--read-only", "--dialect=hyperliquid", "--max-connections=2"]);
    let without = file.text();
    file.add(&["customer"]);
    let with = file.text();
    assert!(with.contains("version = 1\n") && with.contains("[keys.customer]"));

    for (setting, value) in [
        ("channels", "bbo"),
        ("coins", "BTC"),
        ("history-days", "0"),
        ("expires", "2030-01-31"),
        ("max-gb-per-day", "0.5"),
        ("on-gap", "close"),
    ] {
        file.run(&["set", "customer", &format!("--{setting}"), value]).unwrap();
        assert_eq!(file.text(), without);
        assert!(!listed(&file)[0][setting.replace('-', "_")].is_null());
        file.run(&["set", "customer", "--unset", setting]).unwrap();
        assert_eq!(file.text(), with);
    }
}

#[test]
fn settings_are_read_as_people_write_them_or_the_mistake_is_named() {
    let file = KeysFile::new();
    file.add(&["customer", "--coins", "BTC, @107", "--coins=xyz:GOLD", "--expires", "2030-01-31T14:00:00+02:00"]);
    let good = listed(&file);
    assert_eq!(good[0]["coins"], json!(["BTC", "@107", "xyz:GOLD"]));
    assert_eq!(good[0]["expires"], "2030-01-31T12:00:00Z");
    for (flag, cause) in [
        ("--channels=l2book", "`l2book` is no subscription type"),
        ("--coins=", "1 to 4096 names"),
        ("--coins=BTC ETH", "commas"),
        ("--coins=*", "no wildcards"),
        ("--expires=01/02/2030", "expected a date"),
        ("--expires=2030-01-31T12:00", "with its offset"),
        ("--max-gb-per-day=0", "above 0"),
        ("--max-gb-per-day=NaN", "a number"),
        ("--unset=sha256", "no setting named"),
    ] {
        let error = file.run(&["set", "customer", flag]).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(listed(&file), good);

    let path = file.folder.path().join("keys.v2.toml");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.replace("\"2030-01-31T12:00:00Z\"", "2030-01-31") + "max_gb_per_day = 5\n").unwrap();
    let key = &listed(&file)[0];
    assert_eq!((&key["expires"], &key["max_gb_per_day"]), (&json!("2030-01-31T00:00:00Z"), &json!(5.0)));
    fs::write(&path, text.replace("2030-01-31T12:00:00Z", "30d")).unwrap();
    assert!(file.run(&["list"]).unwrap_err().contains("keys.v2.toml, line"));
}

#[tokio::test]
async fn ten_thousand_keys_of_version_1_all_work() {
    let file = KeysFile::new();
    let entry =
        |n: u32| format!("[keys.k{n}]\nsha256 = '{}'\n", faster_hex::hex_string(&Sha256::digest(format!("secret{n}"))));
    fs::write(&file.path, format!("version = 1\n{}", (0..10_000).map(entry).collect::<String>())).unwrap();
    let (_node, gateway) = file.serve().await;
    for n in [0, 4_321, 9_999] {
        gateway.connect(&format!("secret{n}")).await.unwrap().subscribe(json!({"type": "bbo", "coin": "BTC"})).await;
    }
    assert_eq!(gateway.connect("secret10000").await.err(), Some(401));
    file.run(&["revoke", "k4321"]).unwrap();
    eventually("the revocation", async || gateway.connect("secret4321").await.err()).await;
}
