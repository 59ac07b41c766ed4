//! One daemon at a time, started by hand.

mod callers;
mod data;
mod peers;
mod state;

use std::fs;

use dedn_proto::{Phase, Status, StreamState, data_client::DataClient};
use rustix::process::Signal;
use tonic::transport::Channel;

use crate::harness::{Running, Sandbox, eventually, free_port, grpc, source_file};

/// A daemon named `solo`, with a configuration that the test writes.
pub struct Solo {
    pub sandbox: Sandbox,
    pub address: String,
}

impl Solo {
    /// `rest` follows the first keys of the configuration.
    pub fn new(rest: &str) -> Self {
        let solo = Self {
            sandbox: Sandbox::new(),
            address: format!("127.0.0.1:{}", free_port()),
        };
        solo.configure(rest);
        solo
    }

    pub fn configure(&self, rest: &str) {
        self.sandbox.write(
            "solo.toml",
            format!(
                "version = 1\nname = 'solo'\nlisten = '{}'\n{rest}",
                self.address
            ),
        );
    }

    /// Puts the files of a fixture in the directory `state`.
    pub fn copy_fixture(&self, name: &str) {
        let entries = fs::read_dir(source_file(&format!("tests/fixtures/{name}"))).unwrap();
        for entry in entries.map(Result::unwrap) {
            self.sandbox.write(
                &format!("state/{}", entry.file_name().display()),
                fs::read(entry.path()).unwrap(),
            );
        }
    }

    pub fn start(&self) -> Running {
        let mut daemon = self.sandbox.spawn("node solo.toml");
        daemon.await_log("listening");
        self.status_when("a plan", |status| status.phase() == Phase::Steady);
        daemon
    }

    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Status) -> bool) -> Status {
        eventually(what, || {
            grpc::status(&self.address, "solo", None)
                .ok()
                .filter(&holds)
        })
    }

    /// Waits until a recorded file has been sent and learnt to its end.
    fn exhausted(&self, rows: u64) -> Status {
        self.status_when("the file's end", |status| {
            let stream = &status.streams[0];
            (stream.rows, stream.state(), status.learners[0].queued)
                == (rows, StreamState::Exhausted, 0)
        })
    }

    pub fn call<T>(
        &self,
        call: impl AsyncFnOnce(DataClient<Channel>) -> Result<tonic::Response<T>, tonic::Status>,
    ) -> Result<T, tonic::Status> {
        grpc::block_on(async {
            Ok(call(DataClient::new(
                grpc::dial(&self.address, "solo", None).await?,
            ))
            .await?
            .into_inner())
        })
    }
}

pub fn stop(mut daemon: Running) -> String {
    daemon.signal(Signal::TERM);
    assert!(daemon.wait().success(), "{}", daemon.log());
    daemon.log()
}
