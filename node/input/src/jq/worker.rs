//! Running a filter in a process of its own.
//!
//! A filter may loop, recurse or allocate without end, and `jaq` cannot be stopped from within. The kernel stops the
//! worker, and the next message gets a new one. Each request and each answer is a line of JSON.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;

use super::{Outputs, Program};

/// The argument with which a program that [isolates filters](isolate_filters) must call [`serve_filter`].
pub const WORKER_ARGUMENT: &str = "jq-worker";

/// The kernel counts whole seconds, so a message has between one and two.
const PROCESSOR_SECONDS: u64 = 2;
const MEMORY_BYTES: u64 = 512 << 20;

pub(super) const OVER_LIMIT: &str =
    "`jq` runs on: it takes over a second of processor time, or 512 MiB of memory";

static IS_ISOLATED: AtomicBool = AtomicBool::new(false);

/// From now on each filter runs in another process of the running program. Until then it has no limit of time or memory.
pub fn isolate_filters() {
    IS_ISOLATED.store(true, Relaxed);
}

pub(super) fn is_isolated() -> bool {
    IS_ISOLATED.load(Relaxed)
}

pub(super) struct Worker {
    process: Child,
    requests: ChildStdin,
    answers: BufReader<ChildStdout>,
}

impl Worker {
    pub fn start(code: &str) -> Result<Self, String> {
        let start = || {
            // On Linux this is the running program, even after an upgrade has replaced its file.
            let program = if cfg!(target_os = "linux") {
                "/proc/self/exe".into()
            } else {
                std::env::current_exe()?
            };
            let mut command = Command::new(program);
            command
                .arg(WORKER_ARGUMENT)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::null());
            let mut process = command.spawn()?;
            let (requests, answers) = process
                .stdin
                .take()
                .zip(process.stdout.take())
                .ok_or(io::ErrorKind::BrokenPipe)?;
            let mut worker = Self {
                process,
                requests,
                answers: BufReader::new(answers),
            };
            write_line(&mut worker.requests, &code).map(|()| worker)
        };
        start().map_err(|error: io::Error| format!("the process for `jq` cannot start: {error}"))
    }

    /// Gives `None` if the worker has died.
    pub fn run(&mut self, topic: &str, message: &str) -> Option<Outputs> {
        write_line(&mut self.requests, &(topic, message)).ok()?;
        let mut line = String::new();
        self.answers.read_line(&mut line).ok()?;
        serde_json::from_str(&line).ok()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn write_line(to: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    to.write_all((serde_json::to_string(value)? + "\n").as_bytes())?;
    to.flush()
}

/// The worker's side. It ends with its standard input.
pub fn serve_filter() -> io::Result<()> {
    let limit = |resource, wanted: u64| {
        let maximum = getrlimit(resource).maximum;
        setrlimit(
            resource,
            Rlimit {
                current: Some(wanted.min(maximum.unwrap_or(u64::MAX))),
                maximum,
            },
        )
    };
    limit(Resource::Core, 0)?;
    // Not every system has this one.
    let _ = limit(Resource::As, MEMORY_BYTES);
    let mut lines = io::stdin().lock().lines();
    let code: String = serde_json::from_str(&lines.next().transpose()?.unwrap_or_default())?;
    let program = Program::compile(&code).map_err(io::Error::other)?;
    for line in lines {
        let (topic, message): (String, String) = serde_json::from_str(&line?)?;
        let used = clock_gettime(ClockId::ProcessCPUTime).tv_sec.unsigned_abs();
        limit(Resource::Cpu, used + PROCESSOR_SECONDS)?;
        write_line(&mut io::stdout(), &program.run(&topic, &message))?;
    }
    Ok(())
}
