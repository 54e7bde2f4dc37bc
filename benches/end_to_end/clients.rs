//! Clients that do as little as they can, since they share the machine with what they measure.

use std::net::SocketAddr;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use memchr::memmem;
use serde_json::{Value, json};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

/// A message's `block_height` lies within its first bytes.
const HEAD: usize = 160;
const UPGRADE: &str = "GET /ws?key=bench HTTP/1.1\r\nHost: gateway\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
                       Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n";

/// All of one block's frames on one connection.
pub struct Arrival {
    pub client: usize,
    pub height: u64,
    /// Of the last byte.
    pub at: Instant,
    pub frames: usize,
    pub bytes: usize,
}

pub struct Clients {
    stop: CancellationToken,
    thread: JoinHandle<Vec<Arrival>>,
}

impl Clients {
    pub fn connect(address: SocketAddr, count: usize, subscriptions: &[Value]) -> Self {
        Self::connect_each(address, &vec![subscriptions.to_vec(); count])
    }

    /// One connection for each list.
    pub fn connect_each(address: SocketAddr, subscriptions: &[Vec<Value>]) -> Self {
        let requests: Vec<Vec<u8>> = subscriptions.iter().map(|own| own.iter().flat_map(request).collect()).collect();
        let buffer = (1 << 24) / requests.len();
        let (stop, (connected, all_connected)) = (CancellationToken::new(), mpsc::channel());
        let stopped = stop.clone();
        let run = async move {
            let mut tasks = JoinSet::new();
            for (client, requests) in requests.iter().enumerate() {
                let (mut socket, stopped) = (subscribe(address, requests, buffer).await, stopped.clone());
                tasks.spawn(async move {
                    let mut arrivals = Vec::new();
                    stopped.run_until_cancelled_owned(read(client, &mut socket, &mut arrivals)).await;
                    arrivals
                });
            }
            connected.send(()).unwrap();
            tasks.join_all().await.into_iter().flatten().collect()
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        let thread = thread::spawn(move || runtime.block_on(run));
        all_connected.recv().unwrap();
        Self { stop, thread }
    }

    pub fn finish(self) -> Vec<Arrival> {
        self.stop.cancel();
        self.thread.join().unwrap()
    }
}

/// A frame with a mask of zeros.
fn request(subscription: &Value) -> Vec<u8> {
    let text = json!({"method": "subscribe", "subscription": subscription}).to_string();
    assert!(text.len() < 126, "a longer request needs a longer header");
    [&[0x81, 0x80 | text.len() as u8, 0, 0, 0, 0], text.as_bytes()].concat()
}

async fn subscribe(address: SocketAddr, requests: &[u8], buffer: usize) -> BufReader<TcpStream> {
    let mut socket =
        BufReader::with_capacity(buffer.clamp(16 << 10, 256 << 10), TcpStream::connect(address).await.unwrap());
    socket.write_all(UPGRADE.as_bytes()).await.unwrap();
    let mut response = String::new();
    while !response.ends_with("\r\n\r\n") {
        assert_ne!(socket.read_line(&mut response).await.unwrap(), 0, "no handshake");
    }
    assert!(response.starts_with("HTTP/1.1 101"), "{response}");
    socket.write_all(requests).await.unwrap();
    socket
}

async fn read(client: usize, socket: &mut (impl AsyncBufRead + Unpin), arrivals: &mut Vec<Arrival>) {
    let height_key = memmem::Finder::new(br#""block_height":"#);
    loop {
        let bytes = match socket.read_u16().await.expect("a client was dropped") & 0x7f {
            126 => socket.read_u16().await.unwrap().into(),
            127 => socket.read_u64().await.unwrap() as usize,
            short => short.into(),
        };
        let head = &mut [0; HEAD][..bytes.min(HEAD)];
        let mut left = bytes - socket.read_exact(head).await.unwrap();
        while left > 0 {
            let skipped = socket.fill_buf().await.unwrap().len().min(left);
            assert_ne!(skipped, 0, "a client was dropped");
            socket.consume(skipped);
            left -= skipped;
        }
        let Some(key) = height_key.find(head) else { continue };
        let digits = head[key + height_key.needle().len()..].iter().take_while(|byte| byte.is_ascii_digit());
        let (height, at) = (digits.fold(0, |height, digit| height * 10 + u64::from(digit - b'0')), Instant::now());
        match arrivals.last_mut().filter(|last| last.height == height) {
            Some(last) => *last = Arrival { client, height, at, frames: last.frames + 1, bytes: last.bytes + bytes },
            None => arrivals.push(Arrival { client, height, at, frames: 1, bytes }),
        }
    }
}
