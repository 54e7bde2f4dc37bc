//! The same reference, as one page with no script.

use hypergate_websocket::Close;
use serde_json::{Value, json};

use super::openapi::{REFUSALS, TOKEN};
use super::reference::{Item, Reference};
use super::{INTRODUCTION, TITLE};

const CLOSES: [(Close, &str); 12] = [
    (Close::GOING_AWAY, "Reconnect, and resume."),
    (Close::SLOW_READER, "Read faster or subscribe to less. What you got has no hole, so you can resume."),
    (Close::OUT_OF_MEMORY, "The same."),
    (Close::TOO_MANY_REQUESTS, "Slow down."),
    (Close::KEY_REVOKED, "If the reason says that the key has only changed, reconnect."),
    (Close::FEED_LOST, "You have missed events. Reconnect, and start afresh."),
    (Close::REPLAY_FAILED, "Resume again with feedStatus, which tells what is missing."),
    (Close::TOO_MANY_CONNECTIONS, "Close one of your private connections."),
    (Close::OVER_SHARE, "Subscribe to less."),
    (Close::KEY_EXPIRED, "Get a new key, or a new token."),
    (Close::OVER_QUOTA, "The quota starts again at 00:00 UTC."),
    (Close::CLOSED_BY_OPERATOR, "You may reconnect."),
];

pub fn page(reference: &Reference) -> String {
    let link = |Item { name, .. }: &Item| format!(r##"<a href="#ws-{0}">{0}</a> "##, escape(name));
    let subscription = |item: &Item| {
        let example = json!({"method": "subscribe", "subscription": item.example});
        section("ws", item, &block("Send", &example), "Messages")
    };
    let (queries, other_queries): (Vec<_>, Vec<_>) =
        reference.queries.iter().partition(|item| item.messages != ["any"]);
    let query = |item: &Item| section("info", item, &block("Send", &item.example.clone().into()), "Answer");
    let reply =
        |item: &Item| heading("ws", item) + &item.messages.iter().map(|it| block("Message", it)).collect::<String>();
    let shapes = reference.shapes.iter().map(|(name, shape)| block(name, shape));
    let closes = CLOSES.map(|(close, advice)| row(&[&close.code.to_string(), close.reason, advice]));
    [
        ("{title}", escape(TITLE)),
        ("{introduction}", escape(INTRODUCTION)),
        ("{token}", escape(TOKEN)),
        ("{links}", reference.subscriptions.iter().map(link).collect()),
        ("{subscriptions}", reference.subscriptions.iter().map(subscription).collect()),
        ("{replies}", reference.replies.iter().map(reply).collect()),
        ("{queries}", queries.into_iter().map(query).collect()),
        ("{other_queries}", other_queries.iter().map(|item| escape(&item.name)).collect::<Vec<_>>().join(", ")),
        ("{shapes}", shapes.collect()),
        ("{refusals}", REFUSALS.map(|(status, meaning)| row(&[status, meaning])).concat()),
        ("{closes}", closes.concat()),
    ]
    .into_iter()
    .fold(include_str!("docs.html").to_owned(), |page, (place, html)| page.replace(place, &html))
}

fn heading(prefix: &str, Item { name, summary, .. }: &Item) -> String {
    format!("<h3 id=\"{prefix}-{0}\">{0}</h3>\n<p>{1}</p>\n", escape(name), escape(summary))
}

fn section(prefix: &str, item: &Item, example: &str, label: &str) -> String {
    let messages: String = item.messages.iter().map(|message| block(label, message)).collect();
    heading(prefix, item) + example + &block("Fields", &item.fields.clone().into()) + &messages
}

fn block(label: &str, json: &Value) -> String {
    // The spaces let a line break between members.
    let text = json.to_string().replace("\":", "\": ").replace(",\"", ", \"");
    format!("<dl><dt>{}</dt><dd><code>{}</code></dd></dl>\n", escape(label), escape(&text))
}

fn row(cells: &[&str]) -> String {
    format!("<tr>{}</tr>\n", cells.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect::<String>())
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
