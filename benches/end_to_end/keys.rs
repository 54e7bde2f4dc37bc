//! Whether many stored keys slow a handshake or a block.

use std::fs;
use std::net::TcpStream;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::clients::Clients;
use crate::rig::Rig;
use crate::{MEASURED, l2, market, millis};

const HANDSHAKES: usize = 500;

pub fn measure() {
    println!("\n{:>8} {:>14} {:>10} {:>16}", "keys", "handshake ms", "block ms", "CPU ms a block");
    for count in [1, 10_000, 1, 10_000] {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("keys.toml");
        let entry = |n| {
            let hash = faster_hex::hex_string(&Sha256::digest(format!("secret{n}")));
            format!("[keys.k{n}]\nsha256 = '{hash}'\n")
        };
        fs::write(&file, format!("version = 1\n{}", (0..count).map(entry).collect::<String>())).unwrap();
        let mut rig = Rig::start(&market(100), &["--keys-file", file.to_str().unwrap()]);

        let handshake = |n| {
            let (url, began) = (format!("ws://{}/ws?key=secret{}", rig.address, n % count), Instant::now());
            tungstenite::client(url, TcpStream::connect(rig.address).unwrap()).unwrap();
            began.elapsed()
        };
        let handshake = median((0..HANDSHAKES).map(handshake).collect());

        let (clients, cpu_before) = (Clients::connect(rig.address, 1, &l2(&rig.coins()[..1])), rig.cpu());
        let written = rig.play(MEASURED);
        let cpu = millis((rig.cpu() - cpu_before) / MEASURED as u32);
        let waits =
            clients.finish().into_iter().filter_map(|arrival| Some(arrival.at - *written.get(&arrival.height)?));
        println!("{count:8} {handshake:14.3} {:10.2} {cpu:16.2}", median(waits.collect()));
    }
}

fn median(mut durations: Vec<Duration>) -> f64 {
    durations.sort_unstable();
    millis(durations[durations.len() / 2])
}
