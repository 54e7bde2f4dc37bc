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

/// JSON that is longer than this gets a line for each member.
const MAX_LINE_BYTES: usize = 80;

pub fn page(reference: &Reference) -> String {
    let block = |label: &str, json: &Value| {
        let code = link_shapes(&escape(&lay_out(json, 0)), reference);
        format!("<dl><dt>{}</dt><dd><code>{code}</code></dd></dl>\n", escape(label))
    };
    let messages = |label: &str, item: &Item| item.messages.iter().map(|it| block(label, it)).collect::<String>();
    let section = |prefix: &str, item: &Item, example: Value, label: &str| {
        let fields = block("Fields", &item.fields.clone().into());
        heading(prefix, item) + &block("Send", &example) + &fields + &messages(label, item)
    };
    let subscription =
        |item: &Item| section("ws", item, json!({"method": "subscribe", "subscription": item.example}), "Message");
    let (queries, other_queries): (Vec<_>, Vec<_>) =
        reference.queries.iter().partition(|item| item.messages != ["any"]);
    let query = |item: &&Item| section("info", item, item.example.clone().into(), "Answer");
    let reply = |item: &Item| heading("ws", item) + &messages("Message", item);
    let shape =
        |(name, shape): (&String, _)| format!("<div id=\"shape-{}\">{}</div>", escape(name), block(name, shape));
    let closes = CLOSES.map(|(close, advice)| row(&[&close.code.to_string(), close.reason, advice]));
    [
        ("{title}", escape(TITLE)),
        ("{introduction}", escape(INTRODUCTION)),
        ("{token}", escape(TOKEN)),
        ("{subscription_links}", reference.subscriptions.iter().map(|item| link("ws", item)).collect()),
        ("{query_links}", queries.iter().map(|item| link("info", item)).collect()),
        ("{subscriptions}", reference.subscriptions.iter().map(subscription).collect()),
        ("{replies}", reference.replies.iter().map(reply).collect()),
        ("{queries}", queries.iter().map(query).collect()),
        ("{other_queries}", other_queries.iter().map(|item| escape(&item.name)).collect::<Vec<_>>().join(", ")),
        ("{shapes}", reference.shapes.iter().map(shape).collect()),
        ("{refusals}", REFUSALS.map(|(status, meaning)| row(&[status, meaning])).concat()),
        ("{closes}", closes.concat()),
    ]
    .into_iter()
    .fold(include_str!("docs.html").to_owned(), |page, (place, html)| page.replace(place, &html))
}

fn heading(prefix: &str, Item { name, summary, .. }: &Item) -> String {
    format!("<h3 id=\"{prefix}-{0}\">{0}</h3>\n<p>{1}</p>\n", escape(name), escape(summary))
}

fn link(prefix: &str, item: &Item) -> String {
    format!("<a href=\"#{prefix}-{0}\">{0}</a>\n", escape(&item.name))
}

fn lay_out(json: &Value, depth: usize) -> String {
    let (open, members, close): (_, Vec<_>, _) = match json {
        Value::Array(items) => ('[', items.iter().map(|item| lay_out(item, depth + 1)).collect(), ']'),
        Value::Object(members) => {
            let member = |(name, value): (&String, _)| format!("{}: {}", json!(name), lay_out(value, depth + 1));
            ('{', members.iter().map(member).collect(), '}')
        }
        other => return other.to_string(),
    };
    let (line, indent) = (members.join(", "), "  ".repeat(depth));
    if indent.len() + line.len() <= MAX_LINE_BYTES {
        return format!("{open}{line}{close}");
    }
    format!("{open}\n{indent}  {}\n{indent}{close}", members.join(&format!(",\n{indent}  ")))
}

/// Makes a link of each shape's name, where it stands as a type and not as a member's name.
fn link_shapes(html: &str, reference: &Reference) -> String {
    const QUOTE: &str = "&quot;";
    let link = |word: &str| match reference.shapes.contains_key(word) {
        true => format!("<a href=\"#shape-{word}\">{word}</a>"),
        false => word.into(),
    };
    let pieces: Vec<_> = html.split(QUOTE).collect();
    let linked = pieces.iter().enumerate().map(|(at, &piece)| match pieces.get(at + 1) {
        Some(next) if !next.starts_with(':') => piece.split('|').map(link).collect::<Vec<_>>().join("|"),
        _ => piece.into(),
    });
    linked.collect::<Vec<_>>().join(QUOTE)
}

fn row(cells: &[&str]) -> String {
    format!("<tr>{}</tr>\n", cells.iter().map(|cell| format!("<td>{}</td>", escape(cell))).collect::<String>())
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
