//! The `dedn` command.

#[macro_use]
mod note;

mod commands;
mod failure;
mod options;
mod output;
mod terminal;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// Decide which sensor data goes where, carry it by multicast, and train the models, with one
/// daemon a node and no coordinator.
#[derive(Parser)]
#[command(name = "dedn", version)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    match Cli::parse().command.run(Cli::command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => failure::report(&error),
    }
}
