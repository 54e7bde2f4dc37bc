//! A client's socket, which can move from the main runtime to a shard's.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use super::head_timer::HeadTimer;

/// A [`Socket`], without or with TLS around it.
pub type Transport = Either<Socket, Box<TlsStream<Socket>>>;

fn inner_socket(transport: &mut Transport) -> &mut Socket {
    match transport {
        Either::Left(socket) => socket,
        Either::Right(tls) => tls.get_mut().0,
    }
}

/// What a WebSocket connection runs on.
pub trait Movable: AsyncRead + AsyncWrite + Send + 'static {
    /// Has the current runtime watch it from now on.
    fn move_here(&mut self) -> io::Result<()>;
}

impl Movable for Transport {
    fn move_here(&mut self) -> io::Result<()> {
        inner_socket(self).move_here()
    }
}

/// A pipe in memory belongs to no runtime.
impl Movable for tokio::io::DuplexStream {
    fn move_here(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Socket {
    /// `None` only if a move failed.
    tcp: Option<TcpStream>,
    /// While it speaks HTTP, a write fails if the peer takes nothing for this long.
    write_timeout: Option<Duration>,
    stalled: Option<Pin<Box<Sleep>>>,
    /// While it speaks HTTP.
    head_timer: Option<HeadTimer>,
}

impl Socket {
    pub fn new(tcp: TcpStream, write_timeout: Duration, head_timer: HeadTimer) -> Self {
        Self { tcp: Some(tcp), write_timeout: Some(write_timeout), stalled: None, head_timer: Some(head_timer) }
    }

    /// Has the current runtime watch it from now on. That also ends the write timeout: a WebSocket has its own rules.
    pub fn move_here(&mut self) -> io::Result<()> {
        self.head_timer = None;
        self.write_timeout = None;
        self.stalled = None;
        self.tcp = self.tcp.take().map(|tcp| TcpStream::from_std(tcp.into_std()?)).transpose()?;
        Ok(())
    }

    fn tcp(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        self.tcp.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        ready!(self.tcp()?.poll_read(cx, buffer))?;
        self.head_timer.iter().for_each(HeadTimer::note_bytes);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(mut self: Pin<&mut Self>, cx: &mut Context, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
        let outcome = self.tcp()?.poll_write_vectored(cx, slices);
        let Some(timeout) = self.write_timeout.filter(|_| outcome.is_pending()) else {
            self.stalled = None;
            return outcome;
        };
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(timeout))).as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.tcp()?.poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.tcp()?.poll_shutdown(cx)
    }
}
