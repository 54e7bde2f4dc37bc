//! Echoes messages with the gateway's own WebSocket code, for the Autobahn suite. `.ci/websocket` runs it.

use anyhow::{Context, Result};
use axum::response::Response;
use bytes::Bytes;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hypergate::testing::accept_upgrade;
use hypergate_websocket::{self as ws, Close, Encoding, Message, Opcode, Reader};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

/// The suite's largest message. The gateway gives the same reader a limit of 1 MiB.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    loop {
        let (socket, _) = listener.accept().await?;
        socket.set_nodelay(true)?;
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service_fn(upgrade)).with_upgrades());
    }
}

async fn upgrade(request: Request<Incoming>) -> Result<Response> {
    let (response, encoding) = accept_upgrade(&request)?;
    tokio::spawn(echo(request, encoding));
    Ok(response)
}

async fn echo(request: Request<Incoming>, encoding: Encoding) -> Result<()> {
    let mut socket = TokioIo::new(hyper::upgrade::on(request).await?);
    let mut reader = Reader::new(encoding, MAX_MESSAGE_BYTES);
    let close = loop {
        let answer = match reader.next_message() {
            Ok(Some(Message::Text(text))) => frame(Opcode::Text, text.as_bytes(), encoding)?,
            Ok(Some(Message::Binary(bytes))) => frame(Opcode::Binary, &bytes, encoding)?,
            Ok(Some(Message::Ping(payload))) => frame(Opcode::Pong, &payload, Encoding::Plain)?,
            Ok(Some(Message::Pong)) => continue,
            Ok(Some(Message::Close)) => break Close::NORMAL,
            Ok(None) if socket.read_buf(reader.input()).await? > 0 => continue,
            Ok(None) => return Ok(()),
            Err(close) => break close,
        };
        socket.write_all(&answer).await?;
    };
    socket.write_all(&close.frame()).await?;
    socket.shutdown().await?;
    // Closing with unread input would reset the socket.
    tokio::io::copy(&mut socket, &mut tokio::io::sink()).await?;
    Ok(())
}

fn frame(opcode: Opcode, payload: &[u8], encoding: Encoding) -> Result<Bytes> {
    if encoding == Encoding::Deflate {
        return Ok(ws::seal_deflated(opcode, &[&ws::deflate_piece(payload).context("cannot compress")?]));
    }
    let mut buffer = ws::unsealed(payload.len());
    buffer.extend_from_slice(payload);
    Ok(ws::seal(buffer, opcode, false))
}
