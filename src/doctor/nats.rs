//! Whether a gateway could start from NATS, and whether blocks arrive there.

use std::time::Duration;

use anyhow::Result;
use hypergate_sources::nats::{Access, Link, StreamFacts};

use super::report::Report;

const START_A_PUBLISHER: &str = "run `hypergate publish` beside a node, with the same --nats and --nats-name";

/// Beside a node, a stream that is not there yet is no failure: the publisher will create it.
pub async fn check(access: &Access, watch: Duration, is_beside_node: bool, report: &Report) {
    let link = match access.connect().await {
        Ok(link) => link,
        Err(error) => return report.fail("nats", error, "check --nats, its credentials and its certificates"),
    };
    report.ok("nats", format!("connected to a server of version {:?}", link.server_version()));
    match watch_stream(&link, watch, report).await {
        Ok(true) => check_snapshot(&link, report).await,
        Ok(false) if is_beside_node => report.warn("stream", "nothing has been published", START_A_PUBLISHER),
        Ok(false) => report.fail("stream", "nothing has been published", START_A_PUBLISHER),
        Err(error) => report.fail(
            "stream",
            format!("{error:#}"),
            "run nats-server with --jetstream, let this user use it, and keep other programs off this --nats-name",
        ),
    }
}

/// Gives whether it holds anything.
async fn watch_stream(link: &Link, watch: Duration, report: &Report) -> Result<bool> {
    let Some(facts @ StreamFacts { height: Some(first), .. }) = link.survey_stream().await? else { return Ok(false) };
    check_settings(&facts, report);
    tokio::time::sleep(watch).await;
    let seconds = watch.as_secs();
    match link.survey_stream().await?.and_then(|facts| facts.height) {
        Some(last) if last > first => {
            report.ok("stream", format!("blocks {} to {last} came in {seconds} s", first + 1))
        }
        _ => report.fail(
            "stream",
            format!("no block came after {first} in {seconds} s"),
            "look at the publishers' logs, and run `hypergate doctor` beside their nodes",
        ),
    }
    Ok(true)
}

fn check_settings(facts: &StreamFacts, report: &Report) {
    let StreamFacts { max_age, replicas, bytes, .. } = facts;
    report.ok("stream", format!("it holds {} MB; max age {max_age:?}, replicas {replicas}", bytes >> 20));
    if facts.is_clustered && *replicas < 3 {
        let remedy = "raise the replicas of the stream and the bucket to 3, and publish with --nats-replicas 3";
        report.warn("stream", "the feed stops with one server of the cluster", remedy);
    }
    if !facts.is_live {
        let remedy = "delete the stream, and let `hypergate publish` create it";
        report.warn("stream", "it does not republish, so blocks reach gateways up to 0.5 s late", remedy);
    }
    for stream in &facts.unwritten {
        let remedy = format!("run the nodes with {}", stream.node_flag());
        report.warn("stream", format!("no publisher has {}", stream.folder()), remedy);
    }
}

async fn check_snapshot(link: &Link, report: &Report) {
    match link.survey_snapshot().await {
        Ok(books) => {
            let orders = books.order_count();
            report.ok("snapshot", format!("NATS has {orders} orders at block {}", books.stamp.height));
        }
        Err(error) => report.fail(
            "snapshot",
            format!("{error:#}"),
            "look at the publishers' logs, and give the stream and the bucket room for two snapshot intervals",
        ),
    }
}
