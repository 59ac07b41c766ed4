//! What the tests across processes share.

pub mod browser;
mod disk;
pub mod feed;
pub mod grpc;
mod process;
mod proxy;
pub mod result;
mod sandbox;

use std::{
    env,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    sync::atomic::{AtomicU32, Ordering},
    thread,
    time::{Duration, Instant},
};

pub use disk::SmallDisk;
pub use process::{Running, is_alive, signal, tool};
pub use proxy::Proxy;
pub use sandbox::Sandbox;

/// Two sources and two learners on a ring with a chord. It stays connected without any one node.
pub const RING: &str = r#"
version = 1
dimension = 3
link = [
    { between = ["north", "relay"], capacity = 300 },
    { between = ["relay", "east"], capacity = 200 },
    { between = ["east", "south"], capacity = 60 },
    { between = ["south", "west"], capacity = 120 },
    { between = ["west", "north"], capacity = 50 },
    { between = ["relay", "west"], capacity = 150 },
]
source = [
    { node = "north", covariance = [9, 0.1, 0.5], streams.ozone = { rate = 250, noise_variance = 0.5 } },
    { node = "south", covariance = [0.2, 7, 1], streams.ozone = { rate = 100, noise_variance = 1 } },
]
learner = [
    { node = "east", type = "ozone", prior_covariance = 1 },
    { node = "west", type = "ozone", prior_covariance = [2, 0.1, 1] },
]
"#;

/// Polls until `probe` gives a value. The deadline only ends a test that has already failed.
#[track_caller]
pub fn eventually<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    within(Duration::from_secs(180), what, probe)
}

/// The same with another `deadline`.
#[track_caller]
pub fn within<T>(deadline: Duration, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(began.elapsed() < deadline, "gave up waiting for {what}");
        thread::sleep(
            (began.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(250)),
        );
    }
}

/// Polls until `holds`.
#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

/// A file of the source tree.
pub fn source_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
        .canonicalize()
        .unwrap()
}

/// A file of the reference data.
pub fn data_file(path: &str) -> PathBuf {
    Path::new(&env::var_os("DEDN_DATA").expect("DEDN_DATA names the reference data"))
        .join(path)
        .canonicalize()
        .unwrap()
}

/// A free loopback port for a daemon that binds it itself. It is below those of labs and of
/// outgoing connections, and no other test of this process gets it.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    eventually("a free port", || {
        let port =
            2000 + ((std::process::id() * 97 + NEXT.fetch_add(1, Ordering::Relaxed)) % 5000) as u16;
        TcpListener::bind(("127.0.0.1", port))
            .is_ok()
            .then_some(port)
    })
}

/// What a daemon serves at its metrics address.
pub fn metrics(address: &str) -> String {
    http_get(address, "/metrics", "localhost")
}

/// The body that `address` serves at `path`, to one who knows it by the name `host`.
pub fn http_get(address: &str, path: &str, host: &str) -> String {
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    stream
        .write_all(format!("GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n").as_bytes())
        .unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply.split_once("\r\n\r\n").unwrap().1.into()
}
