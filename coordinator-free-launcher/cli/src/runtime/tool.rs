//! Running other programs, several at a time.

use std::{
    io::{self, Write},
    process::{Command, Output, Stdio},
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use anyhow::{Result, anyhow, bail};

/// Runs `command` to its end, and fails with its own words unless it succeeds.
pub fn run(command: &mut Command, input: Option<&[u8]>) -> Result<Output> {
    let program = command.get_program().to_string_lossy().into_owned();
    if input.is_some() {
        command.stdin(Stdio::piped());
    }
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                anyhow!("`{program}` is not installed, or is not on the PATH")
            }
            _ => anyhow!("cannot run `{program}`: {error}"),
        })?;
    let output = thread::scope(|scope| {
        if let Some((mut pipe, input)) = child.stdin.take().zip(input) {
            // A child that stops reading says why by its exit status.
            scope.spawn(move || pipe.write_all(input));
        }
        child.wait_with_output()
    })?;
    if !output.status.success() {
        match String::from_utf8_lossy(&output.stderr).trim() {
            "" => bail!("`{program}` failed ({})", output.status),
            words => bail!("{}", words.replace('\r', "")),
        }
    }
    Ok(output)
}

/// What a command wrote to its standard output.
pub fn text(output: Output) -> String {
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Does `work` on every item, on up to `width` threads. A failure stops no other item, and the
/// error tells of the first few.
pub fn parallel<T: Sync, R: Send>(
    items: &[T],
    width: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let results: Vec<Mutex<Option<Result<R>>>> = items.iter().map(|_| Mutex::new(None)).collect();
    thread::scope(|scope| {
        for _ in 0..width.min(items.len()) {
            scope.spawn(|| {
                loop {
                    let index = next.fetch_add(1, Ordering::Relaxed);
                    let Some(item) = items.get(index) else { break };
                    let result = work(item);
                    if let Ok(mut slot) = results[index].lock() {
                        *slot = Some(result);
                    }
                }
            });
        }
    });
    let (mut values, mut errors) = (Vec::new(), Vec::new());
    for result in results
        .into_iter()
        .filter_map(|slot| slot.into_inner().ok().flatten())
    {
        match result {
            Ok(value) => values.push(value),
            Err(error) => errors.push(error),
        }
    }
    errors.dedup_by_key(|error| format!("{error:#}"));
    errors.truncate(5);
    // The last stays the root cause, which decides the exit status.
    let Some(last) = errors.pop() else {
        return Ok(values);
    };
    Err(errors
        .iter()
        .rev()
        .fold(last, |all, error| all.context(format!("{error:#}\nand"))))
}

/// The width for work that keeps a processor busy.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}
