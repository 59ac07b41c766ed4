//! Telling a process of ours from any other that has its number, by Linux's `/proc`.

use std::{fs, sync::LazyLock};

use rustix::process::{Pid, Signal, kill_process};
use serde::{Deserialize, Serialize};

/// Positions among the fields of `/proc/PID/stat` that follow the command's name. See proc(5).
const STATE_FIELD: usize = 0;
const THREADS_FIELD: usize = 17;
const START_TIME_FIELD: usize = 19;

static BOOT: LazyLock<String> = LazyLock::new(|| {
    fs::read_to_string("/proc/sys/kernel/random/boot_id")
        .unwrap_or_default()
        .trim()
        .into()
});

/// Identifies one process for all time. Its number alone does not, because numbers are reused. Two
/// processes never share a number, a start time and a boot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ProcessId {
    pub pid: u32,
    /// Clock ticks from the boot to its start.
    started: u64,
    boot: String,
}

impl ProcessId {
    /// The process that has this number now, unless it has ended.
    pub fn of(pid: u32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        // The command's name, in brackets, may hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let fields: Vec<&str> = stat.rsplit_once(')')?.1.split_whitespace().collect();
        let state = *fields.get(STATE_FIELD)?;
        let threads = *fields.get(THREADS_FIELD)?;
        let started = fields.get(START_TIME_FIELD)?.parse().ok()?;
        // A zombie holds its sockets until its other threads have ended too.
        if matches!(state, "Z" | "X") && matches!(threads, "0" | "1") {
            return None;
        }
        Some(Self {
            pid,
            started,
            boot: BOOT.clone(),
        })
    }

    pub fn is_alive(&self) -> bool {
        Self::of(self.pid).as_ref() == Some(self)
    }

    /// Does nothing if the process has ended.
    pub fn signal(&self, signal: Signal) {
        if let Some(pid) = i32::try_from(self.pid).ok().and_then(Pid::from_raw)
            && self.is_alive()
        {
            let _ = kill_process(pid, signal);
        }
    }
}

/// The processes that were started with `variable` set to `value`.
pub(crate) fn with_variable(variable: &str, value: &str) -> Vec<ProcessId> {
    let wanted = format!("{variable}={value}");
    let Ok(entries) = fs::read_dir("/proc") else {
        return Vec::new();
    };
    entries
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .filter_map(ProcessId::of)
        .filter(|process| {
            let path = format!("/proc/{}/environ", process.pid);
            let environment = fs::read(path).unwrap_or_default();
            environment
                .split(|&byte| byte == 0)
                .any(|entry| entry == wanted.as_bytes())
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_start_or_boot_is_another_process() {
        let own = ProcessId::of(std::process::id()).unwrap();
        assert!(own.is_alive());
        assert!(
            !ProcessId {
                started: own.started + 1,
                ..own.clone()
            }
            .is_alive()
        );
        assert!(
            !ProcessId {
                boot: "an earlier boot".into(),
                ..own
            }
            .is_alive()
        );
    }
}
