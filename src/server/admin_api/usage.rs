//! `/usage`.

use std::collections::HashSet;
use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use jiff::civil::Date;

use super::failure::Failure;
use super::parameters;
use crate::server::gateway::Gateway;
use crate::usage::{Selection, to_csv};

pub async fn report(
    State(gateway): State<Arc<Gateway>>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let mut is_csv = headers.get(header::ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/csv"));
    let mut selection = Selection::default();
    let mut given = HashSet::new();
    for (name, value) in parameters(query) {
        if !given.insert(name.clone()) {
            return Err(Failure::invalid("each parameter may be given once"));
        }
        let day =
            || value.parse::<Date>().map_err(|_| Failure::invalid(format!("`{name}` is a date such as 2030-01-31")));
        match (name.as_str(), value.as_str()) {
            ("key", _) => selection.key = Some(value),
            ("channel", _) => selection.channel = Some(value),
            ("from", _) => selection.from = Some(day()?),
            ("to", _) => selection.to = Some(day()?),
            ("day", _) => (selection.from, selection.to) = (Some(day()?), Some(day()?)),
            ("format", "csv" | "json") => is_csv = value == "csv",
            // A filter that was ignored would bill one customer for all.
            _ => {
                return Err(Failure::invalid(
                    "the parameters are key, channel, day, from, to, and format (json or csv)",
                ));
            }
        }
    }
    let rows = gateway.usage.report(selection).await?;
    let encode = move || if is_csv { to_csv(rows) } else { Ok(serde_json::to_vec(&rows)?) };
    let body = tokio::task::spawn_blocking(encode).await??;
    Ok(([(header::CONTENT_TYPE, if is_csv { "text/csv; charset=utf-8" } else { "application/json" })], body)
        .into_response())
}
