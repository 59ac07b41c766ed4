//! How a failed command ends: status 2 for bad usage or input, 1 for anything else.

use std::{fmt, io, process::ExitCode};

/// A mistake in what the user asked for, as opposed to something that went wrong in doing it.
#[derive(Debug)]
pub struct Usage(pub String);

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// Prints `error` and gives the exit status for it.
pub fn report(error: &anyhow::Error) -> ExitCode {
    // Standard output was closed, as by `| head`: the reader has all that it wants. So a command
    // that prints and may then fail must return its own failure in preference to that of the printing.
    let closed = error.chain().count() == 1
        && error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
    if closed {
        return ExitCode::SUCCESS;
    }
    note!("error: {error:#}");
    let bad_input = error
        .chain()
        .any(|cause| cause.is::<Usage>() || cause.is::<dedn_input::InputError>());
    ExitCode::from(if bad_input { 2 } else { 1 })
}
