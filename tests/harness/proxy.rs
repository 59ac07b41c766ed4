//! A TCP proxy on loopback that counts what its callers send.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

pub struct Proxy {
    pub address: String,
    sent: Arc<AtomicU64>,
}

impl Proxy {
    pub fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, target) = (
            listener.local_addr().unwrap().to_string(),
            target.to_owned(),
        );
        let sent = Arc::<AtomicU64>::default();
        let count = sent.clone();
        thread::spawn(move || {
            for caller in listener.incoming().flatten() {
                if let Ok(callee) = TcpStream::connect(&target) {
                    let back = [&callee, &caller].map(|end| end.try_clone().unwrap());
                    pass_on([caller, callee], count.clone());
                    pass_on(back, Arc::default());
                }
            }
        });
        Self { address, sent }
    }

    pub fn bytes_sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }
}

fn pass_on([mut from, mut to]: [TcpStream; 2], count: Arc<AtomicU64>) {
    thread::spawn(move || -> io::Result<()> {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            count.fetch_add(length as u64, Ordering::Relaxed);
            to.write_all(&buffer[..length])?;
        }
        to.shutdown(Shutdown::Both)
    });
}
