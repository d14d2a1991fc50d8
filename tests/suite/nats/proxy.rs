//! A slow way to a server, on the loopback interface. It loses nothing.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

pub struct Proxy {
    pub url: String,
    carried: Arc<AtomicUsize>,
}

impl Proxy {
    pub fn start(server_port: u16, bytes_per_second: usize) -> Self {
        let (listener, carried) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<AtomicUsize>::default());
        let proxy =
            Self { url: format!("nats://{}", listener.local_addr().unwrap()), carried: carried.clone() };
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let server = TcpStream::connect(("127.0.0.1", server_port)).unwrap();
                for ends in [[&client, &server], [&server, &client]] {
                    let ([from, to], carried) = (ends.map(|end| end.try_clone().unwrap()), carried.clone());
                    thread::spawn(move || carry(from, to, bytes_per_second, &carried));
                }
            }
        });
        proxy
    }

    /// The bytes that have passed, in both directions.
    pub fn carried(&self) -> usize {
        self.carried.load(Relaxed)
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, rate: usize, carried: &AtomicUsize) -> io::Result<()> {
    let mut chunk = [0; 4096];
    to.set_nodelay(true)?;
    while let len @ 1.. = from.read(&mut chunk)? {
        thread::sleep(Duration::from_secs_f64(len as f64 / rate as f64));
        to.write_all(&chunk[..len])?;
        carried.fetch_add(len, Relaxed);
    }
    to.shutdown(Shutdown::Write)
}
