//! The subcommands.

mod files;
mod lab;
mod study;

#[derive(clap::Subcommand)]
pub enum Command {
    #[command(flatten)]
    Lab(lab::Command),
    #[command(flatten)]
    Study(study::Command),
    #[command(flatten)]
    Files(files::Command),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Lab(command) => command.run(),
            Self::Study(command) => command.run(),
            Self::Files(command) => command.run(),
        }
    }
}
