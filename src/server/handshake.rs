//! Answers an upgrade request.

use hyper::header::{HeaderValue, SEC_WEBSOCKET_EXTENSIONS};
use hyper::{Request, Response};
use hypergate_websocket::Encoding;

const DEFLATE: &str = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";
const DEFLATE_FULL_WINDOW: &str =
    "permessage-deflate; server_no_context_takeover; client_no_context_takeover; server_max_window_bits=15";

/// The `101` response, or what is wrong with the request.
pub fn accept_upgrade<B, R: Default>(request: &Request<B>) -> Result<(Response<R>, Encoding), tungstenite::Error> {
    let mut response = tungstenite::handshake::server::create_response_with_body(request, R::default)?;
    let headers = request.headers().get_all(SEC_WEBSOCKET_EXTENSIONS);
    let mut offers = headers.iter().filter_map(|header| header.to_str().ok()).flat_map(|offers| offers.split(','));
    let Some(answer) = offers.find_map(answer_offer) else { return Ok((response, Encoding::Plain)) };
    response.headers_mut().insert(SEC_WEBSOCKET_EXTENSIONS, HeaderValue::from_static(answer));
    Ok((response, Encoding::Deflate))
}

/// An offer that asks for a smaller window is declined, as shared frames cannot honour it.
fn answer_offer(offer: &str) -> Option<&'static str> {
    let mut parts = offer.split(';').map(str::trim);
    if parts.next() != Some("permessage-deflate") {
        return None;
    }
    parts.try_fold(DEFLATE, |answer, parameter| {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
        match (name.trim(), value.trim().trim_matches('"')) {
            ("server_no_context_takeover" | "client_no_context_takeover", "") | ("client_max_window_bits", _) => {
                Some(answer)
            }
            ("server_max_window_bits", "15") => Some(DEFLATE_FULL_WINDOW),
            _ => None,
        }
    })
}
