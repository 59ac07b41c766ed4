//! How these commands show their progress and their errors.

use indicatif::ProgressBar;

use crate::terminal;

/// Unwraps bad input, which has an exit status of its own.
pub(super) fn cause(error: dedn_study::Error) -> anyhow::Error {
    match error {
        dedn_study::Error::Input(error) => error.into(),
        error => error.into(),
    }
}

pub(super) fn progress_bar(length: u64) -> ProgressBar {
    terminal::progress_bar("{msg} {wide_bar} {pos}/{len}, {eta} left", length)
}
