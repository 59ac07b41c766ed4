//! The `dedn` command.

#[macro_use]
mod note;

mod commands;
mod disk;
mod export;
mod failure;
mod interrupt;
mod lab;
mod options;
mod output;
mod runtime;

use std::process::ExitCode;

use clap::Parser;

/// Decide which sensor data goes where, carry it by multicast, and train the models, with one
/// daemon a node and no coordinator.
#[derive(Parser)]
#[command(name = "dedn", version)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    Cli::parse()
        .command
        .run()
        .map_or_else(|error| failure::report(&error), |()| ExitCode::SUCCESS)
}
