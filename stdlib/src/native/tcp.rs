use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};

use mio::Interest;
use mio::event::Source;
use mio::net::{TcpListener, TcpStream};
use pivm_vm::{Context, Object, Value};

use super::Table;
use crate::call::{Answer, Call, Make, MemoryCharge, cause, size};
use crate::library::lock;
use crate::limits::MAX_SOCKET_LINE_BYTES;
use crate::lines::{LineBuffer, Next};
use crate::reactor::{Direction, Reactor, Watch};

pub const TABLE: Table = &[
    ("resolve", resolve),
    ("bind", bind),
    ("port", |call| Ok(size(call.object::<Listener>(0)?.port.into()))),
    ("stop", |call| call.object::<Listener>(0)?.endpoint.close()),
    ("poll_accept", poll_accept),
    ("dial", dial),
    ("poll_connect", poll_connect),
    ("peer", |call| call.object::<Socket>(0).and_then(|socket| call.string(&socket.peer.to_string()))),
    ("poll_read", poll_read),
    ("poll_line", poll_line),
    ("poll_write", poll_write),
    ("finish", finish),
    ("close", |call| call.object::<Socket>(0)?.endpoint.close()),
];

/// The memory that a socket is charged, so that the collector runs before abandoned sockets exhaust descriptors.
const SOCKET_BYTES: usize = 16 << 10;

const CHUNK_BYTES: usize = 16 << 10;

/// Connections that may wait to be accepted. The system lowers it to its own limit.
#[cfg(unix)]
const BACKLOG: i32 = 4096;

/// A registered socket of either kind, which is `None` once it has been closed.
struct Endpoint<T> {
    socket: Mutex<Option<T>>,
    watch: Watch,
}

struct Listener {
    endpoint: Endpoint<TcpListener>,
    port: u16,
}

struct Socket {
    endpoint: Endpoint<TcpStream>,
    peer: SocketAddr,
    /// What has been read beyond the last line. Locked before the endpoint.
    unread: Mutex<(LineBuffer, MemoryCharge)>,
}

impl Object for Listener {
    fn name(&self) -> &str {
        "listener"
    }

    fn size(&self) -> usize {
        SOCKET_BYTES
    }
}

impl Object for Socket {
    fn name(&self) -> &str {
        "socket"
    }

    fn size(&self) -> usize {
        SOCKET_BYTES
    }
}

impl<T: Source> Endpoint<T> {
    fn new(reactor: &Reactor, mut socket: T, interest: Interest) -> io::Result<Self> {
        let watch = reactor.watch();
        reactor.register(&watch, &mut socket, interest)?;
        Ok(Self { socket: Mutex::new(Some(socket)), watch })
    }

    /// As [`Watch::attempt`], with `None` for a socket that has been closed.
    fn attempt<R>(
        &self,
        direction: Direction,
        passive: bool,
        mut operation: impl FnMut(&mut T) -> io::Result<(R, bool)>,
    ) -> Answer<io::Result<Option<R>>> {
        self.watch.attempt(direction, passive, || match &mut *lock(&self.socket) {
            Some(socket) => operation(socket).map(|(result, exhausted)| (Some(result), exhausted)),
            None => Ok((None, false)),
        })
    }

    fn close(&self) -> Answer {
        *lock(&self.socket) = None;
        self.watch.hang_up();
        Ok(Value::UNIT)
    }
}

impl Socket {
    fn new(reactor: &Reactor, stream: TcpStream, peer: SocketAddr) -> io::Result<Self> {
        // Messages should not be delayed. If this fails, so will the first read or write.
        _ = stream.set_nodelay(true);
        let endpoint = Endpoint::new(reactor, stream, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { endpoint, peer, unread: Mutex::default() })
    }

    /// An empty slice is the end of the stream.
    fn read<'c>(&self, chunk: &'c mut [u8], passive: bool) -> Answer<io::Result<&'c [u8]>> {
        let read = self.endpoint.attempt(Direction::Read, passive, |stream| {
            let len = stream.read(chunk)?;
            // Only on Unix does a short read show that nothing is left.
            Ok((len, cfg!(unix) && 0 < len && len < chunk.len()))
        })?;
        Ok(read.map(|len| &chunk[..len.unwrap_or(0)]))
    }
}

fn object(_: &mut Context, object: impl Object) -> Answer {
    Ok(Value::object(Arc::new(object)))
}

/// The result of a `poll_` function that is ready.
fn ready<T>(
    call: &mut Call,
    result: io::Result<Option<T>>,
    make: impl FnOnce(&mut Context, T) -> Answer,
) -> Answer {
    let result = call.result(result.map_err(cause), |context, found| {
        let value = found.map(|found| make(context, found)).transpose()?;
        context.option(value)
    })?;
    call.option(Some(result))
}

fn or_closed<T>(result: io::Result<Option<T>>) -> io::Result<T> {
    result?.ok_or_else(|| io::Error::other("the socket is closed"))
}

fn resolve(call: &mut Call) -> Answer {
    let (host, port) = (call.text(0)?.to_owned(), call.int(1)?);
    let texts = |to: &mut Context, all: Vec<SocketAddr>| to.list(all, |to, one| to.string(&one.to_string()));
    let Ok(port) = u16::try_from(port) else {
        return call.result(Err(format!("a port is from 0 to 65535, not {port}")), texts);
    };
    if let Ok(address) = host.parse::<IpAddr>() {
        return call.result(Ok(vec![(address, port).into()]), texts);
    }
    let look_up = move || match (&*host, port).to_socket_addrs() {
        Ok(addresses) => Ok(addresses.collect()),
        Err(error) => Err(format!("{host}: {}", cause(error))),
    };
    call.offload(call.str(0)?.len(), look_up, texts)
}

fn bind(call: &mut Call) -> Answer {
    let listener = call.str(0)?.parse().map_err(io::Error::other).and_then(|address| {
        let listener = TcpListener::bind(address)?;
        #[cfg(unix)]
        rustix::net::listen(&listener, BACKLOG)?;
        let port = listener.local_addr()?.port();
        Ok(Listener { endpoint: Endpoint::new(&call.services.reactor, listener, Interest::READABLE)?, port })
    });
    call.result(listener.map_err(cause), object)
}

fn poll_accept(call: &mut Call) -> Answer {
    let (listener, reactor) = (call.object::<Listener>(0)?, &call.services.reactor);
    let accepted =
        listener.endpoint.attempt(Direction::Read, call.bool(1)?, |listener| match listener.accept() {
            Ok((stream, peer)) => Ok((Socket::new(reactor, stream, peer)?, false)),
            // That client has given up, so try the next at once.
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => Err(ErrorKind::Interrupted.into()),
            Err(error) => Err(error),
        })?;
    ready(call, accepted, object)
}

fn dial(call: &mut Call) -> Answer {
    let address = call.str(0)?.parse().map_err(io::Error::other);
    let socket =
        address.and_then(|peer| Socket::new(&call.services.reactor, TcpStream::connect(peer)?, peer));
    call.result(socket.map_err(cause), object)
}

fn poll_connect(call: &mut Call) -> Answer {
    let connected =
        call.object::<Socket>(0)?.endpoint.attempt(Direction::Write, false, |stream| {
            match stream.take_error()?.map_or_else(|| stream.peer_addr(), Err) {
                Err(error) if error.kind() == ErrorKind::NotConnected => Err(ErrorKind::WouldBlock.into()),
                peer => peer.map(|_| ((), false)),
            }
        })?;
    let result = call.result(or_closed(connected).map_err(cause), |_, ()| Ok(Value::UNIT))?;
    call.option(Some(result))
}

fn poll_read(call: &mut Call) -> Answer {
    let socket = call.object::<Socket>(0)?;
    let (mut unread, mut chunk) = (lock(&socket.unread), [0; CHUNK_BYTES]);
    let data = match unread.0.rest() {
        [] => socket.read(&mut chunk, call.bool(1)?)?,
        rest => Ok(rest),
    };
    ready(call, data.map(|data| Some(data).filter(|data| !data.is_empty())), Context::binary)
}

fn poll_line(call: &mut Call) -> Answer {
    let socket = call.object::<Socket>(0)?;
    let (buffer, memory) = &mut *lock(&socket.unread);
    let line = match buffer.next(MAX_SOCKET_LINE_BYTES) {
        Next::Line(line) => Ok(Some(line)),
        Next::End => Ok(None),
        Next::TooLong => Err(io::Error::other(format!(
            "a line is longer than the limit of {} MiB",
            MAX_SOCKET_LINE_BYTES >> 20
        ))),
        Next::Incomplete => match socket.read(&mut [0; CHUNK_BYTES], call.bool(1)?)? {
            Ok(data) => {
                buffer.push(data);
                memory.set(buffer.capacity());
                call.scan(data.len())?;
                return call.option(None);
            }
            Err(error) => Err(error),
        },
    };
    ready(call, line, |context, line| context.string(&line))
}

/// Returns the offset to continue from, if anything is left.
fn poll_write(call: &mut Call) -> Answer {
    let (socket, data) = (call.object::<Socket>(0)?, call.bytes(1)?);
    let from = call.count(2)?.min(data.len());
    let written = socket
        .endpoint
        .attempt(Direction::Write, false, |stream| Ok((stream.write(&data[from..])?, false)))?;
    let written = or_closed(written);
    call.scan(*written.as_ref().unwrap_or(&0))?;
    ready(call, written.map(|len| Some(from + len).filter(|&next| next < data.len())), |_, next| {
        Ok(size(next))
    })
}

fn finish(call: &mut Call) -> Answer {
    if let Some(stream) = &*lock(&call.object::<Socket>(0)?.endpoint.socket) {
        // It fails only if the peer has gone, and then there is nobody to tell.
        _ = stream.shutdown(Shutdown::Write);
    }
    Ok(Value::UNIT)
}
