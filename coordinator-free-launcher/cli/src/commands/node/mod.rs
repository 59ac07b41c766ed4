//! The daemon itself, and its health check.

mod log;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use dedn_input::current::NodeConfig;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

/// Far longer than a busy daemon takes to answer, so only a frozen one meets it.
const HEALTH_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run one daemon, until SIGTERM. SIGHUP reloads its configuration
    #[command(after_help = "Example:\n  dedn node /etc/dedn/roof.toml --log-format json")]
    Node(NodeArgs),
    /// Check that the daemon that runs with CONFIG on this machine has a plan
    #[command(after_help = "Example:\n  dedn health /etc/dedn/roof.toml")]
    Health {
        /// The daemon's configuration
        config: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct NodeArgs {
    /// The node's configuration
    config: PathBuf,
    /// How to write the log, which goes to standard error
    #[arg(long, value_enum, default_value_t, env = "DEDN_LOG_FORMAT")]
    log_format: LogFormat,
    /// off, error, warn, info, debug or trace
    #[arg(long, default_value = "info", env = "DEDN_LOG_LEVEL")]
    log_level: LevelFilter,
    /// Serve on the listening socket that is standard input, as under inetd
    #[arg(long)]
    inherit_listener: bool,
    /// Stop when the other end of standard output, a Unix socket, closes
    #[arg(long)]
    lifeline: bool,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum LogFormat {
    #[default]
    Text,
    Json,
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Node(args) => node(&args),
            Self::Health { config } => {
                let config = NodeConfig::skim(&config)?;
                let runtime = tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()?;
                let answer = runtime.block_on(async {
                    tokio::time::timeout(HEALTH_TIMEOUT, dedn_daemon::current::is_ready(&config))
                        .await
                });
                ensure!(
                    answer.ok().context("the daemon does not answer")??,
                    "{} has no plan yet, or no link because its neighbours refuse it: its log says which",
                    config.name
                );
                Ok(())
            }
        }
    }
}

fn node(args: &NodeArgs) -> anyhow::Result<()> {
    // A log that cannot be written, as on a full disk, must not stop the daemon.
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(log::Log::beside(&args.config))
        .with_target(false)
        .log_internal_errors(false);
    let layer = match args.log_format {
        LogFormat::Text => layer.boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    // The libraries under the daemon log every HTTP/2 frame at `debug`.
    let libraries = if args.log_level == LevelFilter::TRACE {
        LevelFilter::DEBUG
    } else {
        args.log_level.min(LevelFilter::WARN)
    };
    let filter = Targets::new()
        .with_target("dedn_daemon", args.log_level)
        .with_default(libraries);
    tracing_subscriber::registry()
        .with(layer)
        .with(filter)
        .init();

    // A task that panicked would leave a node that sends heartbeats and nothing else. A dead one is
    // routed around, and restarted.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));

    let mut options = dedn_daemon::Options::default();
    options.inherit_listener = args.inherit_listener;
    options.lifeline = args.lifeline;
    match dedn_daemon::run(&args.config, &options) {
        Err(dedn_daemon::Error::Input(error)) => Err(error.into()),
        outcome => Ok(outcome?),
    }
}
