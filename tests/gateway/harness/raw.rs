use std::net::SocketAddr;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{KEY, PATIENCE};

const FLUSH_MARK: [u8; 4] = [0, 0, 0xff, 0xff];
const MAX_INFLATED_BYTES: usize = 8 << 20;

/// A client that deals in single frames, answers no ping, and can compress.
pub struct RawClient {
    pub socket: BufReader<TcpStream>,
    /// The answer to the upgrade request, in lower case.
    pub head: String,
}

/// Sends `text` as it is. Gives the status and the body.
pub fn request(address: SocketAddr, text: &str) -> (u16, String) {
    let mut socket = std::net::TcpStream::connect(address).unwrap();
    std::io::Write::write_all(&mut socket, text.as_bytes()).unwrap();
    let reply = std::io::read_to_string(socket).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    (head.split(' ').nth(1).unwrap().parse().unwrap(), body.into())
}

impl RawClient {
    // A frame's first byte.
    pub const TEXT: u8 = 0x81;
    pub const DEFLATED_TEXT: u8 = 0xc1;
    pub const CLOSE: u8 = 0x88;
    pub const PING: u8 = 0x89;
    pub const PONG: u8 = 0x8a;

    /// `offer` is the extensions to ask for.
    pub async fn connect(address: SocketAddr, offer: &str) -> Self {
        let mut socket = BufReader::new(TcpStream::connect(address).await.unwrap());
        let request = format!(
            "GET /ws?key={KEY} HTTP/1.1\r\nHost: {address}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\
             Sec-WebSocket-Extensions: {offer}\r\n\r\n"
        );
        socket.write_all(request.as_bytes()).await.unwrap();
        let mut head = String::new();
        while timeout(PATIENCE, socket.read_line(&mut head)).await.unwrap().unwrap() > "\r\n".len() {}
        Self { socket, head: head.to_lowercase() }
    }

    /// The header alone, with a mask of zeros.
    pub fn header(first: u8, length: usize) -> Vec<u8> {
        match length {
            ..126 => [&[first, 0x80 | length as u8], &[0; 4][..]].concat(),
            126..65_536 => [&[first, 0xfe], &(length as u16).to_be_bytes()[..], &[0; 4]].concat(),
            _ => [&[first, 0xff], &(length as u64).to_be_bytes()[..], &[0; 4]].concat(),
        }
    }

    pub async fn send(&mut self, first: u8, payload: impl AsRef<[u8]>) {
        let payload = payload.as_ref();
        self.socket.write_all(&[&Self::header(first, payload.len()), payload].concat()).await.unwrap();
    }

    pub async fn send_deflated(&mut self, text: &str) {
        let mut deflated = Vec::with_capacity(text.len() + 64);
        let mut compressor = Compress::new(Compression::fast(), false);
        compressor.compress_vec(text.as_bytes(), &mut deflated, FlushCompress::Sync).unwrap();
        self.send(Self::DEFLATED_TEXT, deflated.strip_suffix(&FLUSH_MARK).unwrap()).await;
    }

    /// The first byte, and the payload as it came.
    pub async fn frame(&mut self) -> (u8, Vec<u8>) {
        let read = async {
            let [first, marker] = self.socket.read_u16().await?.to_be_bytes();
            let length = match marker {
                126 => self.socket.read_u16().await?.into(),
                127 => self.socket.read_u64().await? as usize,
                _ => marker.into(),
            };
            let mut payload = vec![0; length];
            self.socket.read_exact(&mut payload).await.map(|_| (first, payload))
        };
        timeout(PATIENCE, read).await.expect("no frame came").expect("the socket ended")
    }

    /// Each message is inflated by itself, as no context takeover allows.
    pub async fn text(&mut self) -> String {
        match self.frame().await {
            (Self::TEXT, payload) => String::from_utf8(payload).unwrap(),
            (Self::DEFLATED_TEXT, payload) => {
                let (whole, mut text) = ([&payload, &FLUSH_MARK[..]].concat(), Vec::with_capacity(MAX_INFLATED_BYTES));
                Decompress::new(false).decompress_vec(&whole, &mut text, FlushDecompress::Sync).unwrap();
                String::from_utf8(text).unwrap()
            }
            other => panic!("not text: {other:?}"),
        }
    }

    /// Reads on to the close frame.
    pub async fn close_code(&mut self) -> u16 {
        loop {
            if let (Self::CLOSE, payload) = self.frame().await {
                return u16::from_be_bytes([payload[0], payload[1]]);
            }
        }
    }
}
