//! Whether makers on `queuePosition`, and a risk desk on account state, slow other clients.

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use axum::{Json, Router, routing};
use serde_json::{Value, json};

use crate::clients::{Arrival, Clients};
use crate::rig::Rig;
use crate::{MEASURED, l2, l4, market, millis};

const MAKERS: usize = 100;
const LEAST_ORDERS: usize = 500;
const WALLETS: usize = 5_000;
/// At the default budget, the wallets take this long to subscribe, and some to spare.
const WARM_UP: usize = 500;

type Written = HashMap<u64, Instant>;

pub fn measure() {
    let node = TcpListener::bind("127.0.0.1:0").unwrap();
    let node_info = format!("--node-info=http://{}/info", node.local_addr().unwrap());
    // These clients answer no ping.
    let mut rig = Rig::start(&market(100), &[&node_info, "--idle-timeout-secs=3600"]);
    let written_height = rig.written_height.clone();
    thread::spawn(move || serve_info(node, written_height));

    let mut makers: Vec<_> = rig.order_counts().into_iter().filter(|&(_, orders)| orders >= LEAST_ORDERS).collect();
    makers.sort_by_key(|&(_, orders)| orders);
    makers.truncate(MAKERS);
    let orders: usize = makers.iter().map(|(_, orders)| orders).sum();
    println!("\n{} makers with {orders} orders, who are also the busy ones of {WALLETS} wallets", makers.len());
    println!("{:14} {:>9} {:>9} {:>15} {:>19}", "beside", "l2 p50 ms", "l4 p50 ms", "books, CPU ms", "own p50, p99 ms");

    let of = |kind: &str, user: &str| json!({"type": kind, "user": user});
    let each = |kind: &str| Vec::from_iter(makers.iter().map(|(user, _)| vec![of(kind, user)]));
    measure_beside(&mut rig, "nothing", None);
    let places = Clients::connect_each(rig.address, &each("queuePosition"));
    rig.play(WARM_UP / 4);
    measure_beside(&mut rig, "queuePosition", Some((places, waits)));

    let quiet = (makers.len()..WALLETS).map(|number| of("clearinghouseState", &format!("0x{number:040x}")));
    let desk = Clients::connect_each(rig.address, &[quiet.collect()]);
    rig.play(WARM_UP);
    let busy = Clients::connect_each(rig.address, &each("clearinghouseState"));
    rig.play(WARM_UP / 4);
    measure_beside(&mut rig, "accounts", Some((busy, ages)));
    let answers: usize = desk.finish().iter().map(|arrival| arrival.frames).sum();
    assert!(answers >= WALLETS - makers.len(), "the desk got only {answers} answers");
    measure_beside(&mut rig, "nothing", None);
}

type Delays = fn(&[Arrival], &Written) -> Vec<Duration>;

fn measure_beside(rig: &mut Rig, name: &str, own: Option<(Clients, Delays)>) {
    let others = [l2(&rig.coins()[..1]), vec![l4()]].map(|it| Clients::connect(rig.address, 1, &it));
    rig.play(crate::WARM_UP);
    let cpu_before = rig.threads()["books"];
    let written = rig.play(3 * MEASURED);
    let cpu = millis((rig.threads()["books"] - cpu_before) / written.len() as u32);
    let [l2, l4] = others.map(|clients| percentile(waits(&clients.finish(), &written), 50));
    let own = own.map(|(clients, delays)| delays(&clients.finish(), &written));
    let own = own.map(|own| format!("{:9.2} {:9.2}", percentile(own.clone(), 50), percentile(own, 99)));
    println!("{name:14} {l2:9.3} {l4:9.3} {cpu:15.2} {}", own.unwrap_or_default());
}

/// From each block's write to its message.
fn waits(arrivals: &[Arrival], written: &Written) -> Vec<Duration> {
    arrivals.iter().filter_map(|arrival| Some(arrival.at - *written.get(&arrival.height)?)).collect()
}

/// For each answer, how long ago the first block was written that the answer before it lacked.
fn ages(arrivals: &[Arrival], written: &Written) -> Vec<Duration> {
    let pairs = arrivals.array_windows().filter(|[before, next]| before.client == next.client);
    pairs.filter_map(|[before, next]| Some(next.at - *written.get(&(before.height + 1))?)).collect()
}

fn percentile(mut durations: Vec<Duration>, percent: usize) -> f64 {
    durations.sort_unstable();
    millis(durations[durations.len() * percent / 100])
}

/// Stands in for the node's `/info`, at little cost to the machine. Each answer says which block it is of.
fn serve_info(listener: TcpListener, height: Arc<AtomicU64>) {
    let answer = async move || -> Json<Value> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        Json(json!({"block_height": height.load(Ordering::Relaxed), "time": now}))
    };
    listener.set_nonblocking(true).unwrap();
    let serve = async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        axum::serve(listener, Router::new().route("/info", routing::post(answer))).await
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(serve).unwrap();
}
