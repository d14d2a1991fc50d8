use std::io::{self, ErrorKind};

use pivm_vm::Abort;

use super::Table;
use crate::call::{Answer, Call, Make, cause};
use crate::library::lock;
use crate::limits::MAX_STDIN_LINE_BYTES;
use crate::lines::{LineBuffer, Next};
use crate::reactor::{Direction, Reactor, Watch};

pub const TABLE: Table = &[("poll_line", poll_line)];

#[derive(Default)]
pub struct Stdin {
    buffer: LineBuffer,
    watch: Option<Watch>,
    /// Input that is always ready, such as a file, needs no reactor.
    registered: bool,
}

fn poll_line(call: &mut Call) -> Answer {
    let (services, passive) = (call.services, call.bool(0)?);
    let Stdin { buffer, watch, registered } = &mut *lock(&services.stdin);
    let line = match buffer.next(MAX_STDIN_LINE_BYTES) {
        Next::Line(line) => Some(call.string(&line)?),
        Next::End => None,
        Next::TooLong => {
            let limit = MAX_STDIN_LINE_BYTES >> 20;
            return Err(Abort::fault(format!(
                "a line of standard input is longer than the limit of {limit} MiB"
            )));
        }
        Next::Incomplete => {
            let watch = &*watch.get_or_insert_with(|| services.reactor.watch());
            let mut chunk = [0; 32 << 10];
            let read = watch.attempt(Direction::Read, passive, || match read_now(&mut chunk) {
                Err(error) if error.kind() == ErrorKind::WouldBlock && !*registered => {
                    register(&services.reactor, watch)?;
                    *registered = true;
                    Err(error)
                }
                read => Ok((read?, false)),
            })?;
            let len =
                read.map_err(|error| Abort::fault(format!("cannot read standard input: {}", cause(error))))?;
            call.scan(len)?;
            buffer.push(&chunk[..len]);
            call.check_length(buffer.capacity())?;
            return call.option(None);
        }
    };
    call.option(Some(call.option(line)?))
}

/// Polls before it reads. Making the descriptor non-blocking would also affect the shell that shares it.
#[cfg(unix)]
fn read_now(chunk: &mut [u8]) -> io::Result<usize> {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    let stdin = io::stdin();
    match poll(&mut [PollFd::new(&stdin, PollFlags::IN)], Some(&Timespec::default()))? {
        0 => Err(ErrorKind::WouldBlock.into()),
        _ => Ok(rustix::io::read(&stdin, chunk)?),
    }
}

#[cfg(unix)]
fn register(reactor: &Reactor, watch: &Watch) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    reactor.register(watch, &mut mio::unix::SourceFd(&io::stdin().as_raw_fd()), mio::Interest::READABLE)
}

/// Elsewhere the reactor cannot watch standard input, so the worker waits for it.
#[cfg(not(unix))]
fn read_now(chunk: &mut [u8]) -> io::Result<usize> {
    io::Read::read(&mut io::stdin(), chunk)
}

#[cfg(not(unix))]
fn register(_: &Reactor, _: &Watch) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
