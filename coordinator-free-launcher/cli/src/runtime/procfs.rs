//! Telling a process of ours from any other that has its number, by Linux's `/proc`.

use std::{fs, sync::LazyLock};

use rustix::process::{Pid, Signal, kill_process};
use serde::{Deserialize, Serialize};

static BOOT: LazyLock<String> = LazyLock::new(|| {
    fs::read_to_string("/proc/sys/kernel/random/boot_id")
        .unwrap_or_default()
        .trim()
        .into()
});

/// Names one process for all time: numbers are reused, but not within one tick of one boot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub pid: u32,
    /// Clock ticks from the boot to its start.
    started: u64,
    boot: String,
}

impl Stamp {
    /// The stamp of the process that has this number now, unless it has ended.
    pub fn of(pid: u32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        // The command's name, in brackets, may hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let fields: Vec<&str> = stat.rsplit_once(')')?.1.split_whitespace().collect();
        let (state, threads, started) = (*fields.first()?, *fields.get(17)?, *fields.get(19)?);
        // A zombie holds its sockets until its other threads have ended too.
        let ended = matches!(state, "Z" | "X") && matches!(threads, "0" | "1");
        (!ended).then_some(Self {
            pid,
            started: started.parse().ok()?,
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
pub fn marked(variable: &str, value: &str) -> Vec<Stamp> {
    let mark = format!("{variable}={value}");
    let pids = fs::read_dir("/proc").into_iter().flatten().flatten();
    pids.filter_map(|entry| Stamp::of(entry.file_name().to_str()?.parse().ok()?))
        .filter(|stamp| {
            let environment = fs::read(format!("/proc/{}/environ", stamp.pid)).unwrap_or_default();
            environment
                .split(|&byte| byte == 0)
                .any(|entry| entry == mark.as_bytes())
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_start_or_boot_is_another_process() {
        let own = Stamp::of(std::process::id()).unwrap();
        assert!(own.is_alive());
        assert!(
            !Stamp {
                started: own.started + 1,
                ..own.clone()
            }
            .is_alive()
        );
        assert!(
            !Stamp {
                boot: "an earlier boot".into(),
                ..own
            }
            .is_alive()
        );
    }
}
