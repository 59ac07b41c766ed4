//! How a failed command ends: status 2 for bad usage or input, 1 for anything else.

use std::{error::Error, io, process::ExitCode};

use dedn_input::InputError;
use dedn_lab::Usage;
use dedn_runtime::InventoryError;

/// The same status that `clap` gives to a bad command line.
const BAD_INPUT: u8 = 2;

/// Prints `error` and gives the exit status for it.
pub fn report(error: &anyhow::Error) -> ExitCode {
    if is_closed_output(error) {
        return ExitCode::SUCCESS;
    }
    note!("error: {error:#}");
    if error.chain().any(is_bad_input) {
        ExitCode::from(BAD_INPUT)
    } else {
        ExitCode::FAILURE
    }
}

/// Whether standard output was closed, as by `| head`. That is no failure: the reader has all that it
/// wants. A command that prints a result and then fails because of it must therefore return its own
/// error, and not the one from printing.
fn is_closed_output(error: &anyhow::Error) -> bool {
    // Any other broken pipe comes with a context that says what was being done.
    error.chain().count() == 1
        && error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn is_bad_input(cause: &(dyn Error + 'static)) -> bool {
    cause.is::<Usage>() || cause.is::<InputError>() || cause.is::<InventoryError>()
}
