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
    if std::env::args_os()
        .skip(1)
        .eq([dedn_input::WORKER_ARGUMENT])
    {
        return dedn_input::serve_filter().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
    }
    dedn_input::isolate_filters();
    match Cli::parse().command.run(Cli::command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => failure::report(&error),
    }
}
