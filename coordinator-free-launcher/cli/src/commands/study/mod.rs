//! Commands that plan and measure in one process.

mod evaluate;
mod experiments;
mod plan;

use indicatif::ProgressBar;

use crate::terminal;

#[derive(clap::Subcommand)]
pub enum Command {
    Plan(plan::Plan),
    Evaluate(evaluate::Evaluate),
    Compare(experiments::Compare),
    Sweep(experiments::Sweep),
    Reproduce(experiments::Reproduce),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Plan(command) => command.run(),
            Self::Evaluate(command) => command.run(),
            Self::Compare(command) => command.run(),
            Self::Sweep(command) => command.run(),
            Self::Reproduce(command) => command.run(),
        }
    }
}

/// Unwraps bad input, which has an exit status of its own.
fn cause(error: dedn_study::Error) -> anyhow::Error {
    match error {
        dedn_study::Error::Input(error) => error.into(),
        error => error.into(),
    }
}

fn progress_bar(length: u64) -> ProgressBar {
    terminal::progress_bar("{msg} {wide_bar} {pos}/{len}, {eta} left", length)
}
