//! Commands that plan and measure in one process.

mod evaluate;
mod experiments;
mod plan;
mod support;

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
