//! Running other programs.

use std::{
    io::{self, Write},
    process::{Command, Output, Stdio},
    thread,
};

use anyhow::{Result, anyhow, bail};

/// Runs `command` to its end. If it fails, the error is what it wrote to standard error.
pub(crate) fn run(command: &mut Command, input: Option<&[u8]>) -> Result<Output> {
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
    let pipe = child.stdin.take();
    let output = thread::scope(|scope| {
        if let (Some(mut pipe), Some(input)) = (pipe, input) {
            // A failed write is ignored: a child that stops reading says why by its exit status.
            scope.spawn(move || pipe.write_all(input));
        }
        child.wait_with_output()
    })?;
    if !output.status.success() {
        match String::from_utf8_lossy(&output.stderr).trim() {
            "" => bail!("`{program}` failed ({})", output.status),
            message => bail!("{}", message.replace('\r', "")),
        }
    }
    Ok(output)
}

/// As [`run`], but returns the command's standard output as text.
pub(crate) fn stdout(command: &mut Command, input: Option<&[u8]>) -> Result<String> {
    let output = run(command, input)?;
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The argument of `tail -n` for the last `lines` of a file, or for all of it.
pub(crate) fn tail_argument(lines: Option<usize>) -> String {
    lines.map_or("+1".into(), |lines| lines.to_string())
}
