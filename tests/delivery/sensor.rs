//! A sensor that hands rows to `dedn publish` at a steady rate.

use std::io::Write;
use std::ops::Range;
use std::process::Stdio;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::harness::{Running, Sandbox};

pub struct Sensor {
    publisher: Running,
    /// The sensor stops when this is dropped.
    switch: Sender<()>,
    thread: JoinHandle<u64>,
}

impl Sensor {
    /// It gives the `line` of each of the `numbers`, at `rate` a second.
    pub fn start(
        sandbox: &Sandbox,
        numbers: Range<u64>,
        rate: u32,
        line: fn(u64) -> String,
    ) -> Self {
        let mut publisher = Running::spawn(sandbox.command("publish t site").stdin(Stdio::piped()));
        let mut input = publisher.child.stdin.take().unwrap();
        let (switch, is_on) = mpsc::channel();
        let thread = thread::spawn(move || {
            let mut due = Instant::now();
            for number in numbers.clone() {
                due += Duration::from_secs(1) / rate;
                let wait = due.saturating_duration_since(Instant::now());
                if is_on.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                    return number;
                }
                input.write_all(line(number).as_bytes()).unwrap();
            }
            numbers.end
        });
        Self {
            publisher,
            switch,
            thread,
        }
    }

    /// Waits until the source has taken all its rows.
    pub fn finish(mut self) {
        assert!(self.publisher.wait().success(), "{}", self.publisher.log());
    }

    /// Stops it early, and gives the number after that of its last row.
    pub fn stop(mut self) -> u64 {
        drop(self.switch);
        assert!(self.publisher.wait().success(), "{}", self.publisher.log());
        self.thread.join().unwrap()
    }
}
