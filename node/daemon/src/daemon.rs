//! A daemon's life: start, signals and stop.

use std::fs::File;

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use dedn_input::InputError;
use dedn_input::current::NodeConfig;
use dedn_proto::current::Status;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use crate::event::{Event, Mailbox};
use crate::peer::Identity;
use crate::roles::{Configuration, Roles};
use crate::service::{Services, listen, metrics};
use crate::storage::Storage;
use crate::threads::in_background;
use crate::tls::{Credentials, certificate_name};
use crate::{Error, budgets, owner, store};

/// Threads for gradients, samples, saves and name lookups. They start only when needed, and are
/// enough that a few long gradients cannot hold up the rest.
const WORKERS: usize = 16;

/// At a stop, the samples that wait for a link get this many pauses to leave in. Each is longer than
/// a connection lets them gather.
const DRAIN_PAUSES: u32 = 25;
const DRAIN_PAUSE: Duration = Duration::from_millis(20);

/// How a daemon is started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Standard input is the listening socket, as under inetd. A launcher that binds every port
    /// before it starts any daemon cannot lose a race for one.
    pub inherit_listener: bool,
    /// Standard output is a Unix socket, and the daemon stops when its other end closes.
    pub lifeline: bool,
}

/// Runs the daemon that the file at `path` describes, until SIGTERM or SIGINT. SIGHUP reloads the file.
pub fn run(path: &Path, options: &Options) -> Result<(), Error> {
    // A hub has up to three sockets for each neighbour, and the usual soft limit is 1,024.
    let limit = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit,
            maximum: limit,
        },
    );
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(WORKERS)
        .build()?;
    let outcome = runtime.block_on(live(std::path::absolute(path)?, options));
    // A gradient may still be running, and no one needs it.
    runtime.shutdown_background();
    outcome
}

async fn live(path: PathBuf, options: &Options) -> Result<(), Error> {
    let mut hangups = signal(SignalKind::hangup())?;
    let mut stop = std::pin::pin!(stop_request(options)?);
    let Started {
        services,
        listener,
        _state_lock,
    } = tokio::select! {
        started = start(path, options) => started?,
        _ = &mut stop => return Ok(()),
    };
    let storage = services.storage.clone();
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            // A refusal has been logged, and stands in the status.
            storage.reload().await;
        }
    });
    let outcome = tokio::select! {
        outcome = services.clone().serve(listener) => outcome,
        reason = stop => {
            info!(reason, "stopping");
            Ok(())
        }
    };

    // Every sample that has been taken in is learnt, and then saved.
    services.mailbox.ask(Event::Stop).await;
    let (saved, ()) = tokio::join!(services.storage.save(), drain(&services.mailbox));
    info!(saved, "stopped");
    outcome
}

/// Waits a moment for the samples that are queued for neighbours to be sent.
async fn drain(mailbox: &Mailbox) {
    for _ in 0..DRAIN_PAUSES {
        let (status, _) = mailbox.ask(Event::Status).await;
        let links = || status.links.iter();
        if links().all(|link| link.sent == 0 && link.queued == 0) {
            return;
        }
        // A connection may still hold what it has taken from its queue.
        tokio::time::sleep(DRAIN_PAUSE).await;
        if links().all(|link| link.queued == 0) {
            return;
        }
    }
}

/// Starts the node of `config` from its saved state, without a socket, and gives its status once it has
/// planned and saved. The fuzzers reach every reader of state by this.
pub fn rehearse(config: NodeConfig) -> Result<Status, Error> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()?;
    let loaded = config.load()?;
    let identity = Arc::new(Identity::new(&config, &loaded.setup, None));
    let configuration = Configuration::open(config, loaded, &Roles::default());
    let (config, roles) = (configuration.config.clone(), configuration.roles.clone());
    runtime.block_on(async {
        let mailbox = owner::spawn(configuration, identity);
        let storage = Storage::spawn(mailbox.clone(), PathBuf::new(), config, roles);
        mailbox.plan_ended().await;
        mailbox.ask(Event::Stop).await;
        storage.save().await;
        Ok(mailbox.ask(Event::Status).await.0)
    })
}

/// A daemon whose node runs, and that has yet to answer callers.
struct Started {
    services: Services,
    listener: TcpListener,
    _state_lock: Option<File>,
}

async fn start(path: PathBuf, options: &Options) -> Result<Started, Error> {
    let config = NodeConfig::read(&path)?;
    let credentials = own_credentials(&config)?;
    let listener = if options.inherit_listener {
        listen::inherit(&path, &config)?
    } else {
        listen::bind(&path, &config, listen::address(&config)).await?
    };
    let metrics_listener = match &config.metrics {
        Some(address) => Some(listen::bind(&path, &config, address).await?),
        None => None,
    };
    // A large data file takes a while, and a stop must not have to wait for it.
    let (loaded, config) = in_background(move || (config.load(), config)).await;
    let loaded = loaded?;
    let state_lock = match &config.state {
        Some(directory) => store::claim(directory).await?,
        None => None,
    };

    let identity = Arc::new(Identity {
        has_inherited_port: options.inherit_listener,
        ..Identity::new(&config, &loaded.setup, credentials)
    });
    info!(node = %identity.name, address = %listener.local_addr()?, tls = config.tls.is_some(), "listening");
    let terms = config.constants.terms();
    let configuration = in_background(move || {
        let mut opened = Configuration::open(config, loaded, &Roles::default());
        opened.spent_budgets = budgets::note_start(
            opened.config.state.as_deref(),
            &opened.setup,
            &mut opened.warnings,
        );
        opened
    })
    .await;
    let (config, roles) = (configuration.config.clone(), configuration.roles.clone());
    let mailbox = owner::spawn(configuration, identity.clone());
    let storage = Storage::spawn(mailbox.clone(), path, config, roles);
    if let Some(listener) = metrics_listener {
        info!(address = %listener.local_addr()?, "serving metrics");
        tokio::spawn(metrics::serve(mailbox.clone(), listener));
    }
    Ok(Started {
        services: Services {
            identity,
            terms,
            mailbox,
            storage,
        },
        listener,
        _state_lock: state_lock,
    })
}

/// The node's credentials under TLS, checked to be its own.
fn own_credentials(config: &NodeConfig) -> Result<Option<Credentials>, InputError> {
    let Some(tls) = &config.tls else {
        return Ok(None);
    };
    let credentials = Credentials::read(tls)?;
    if !credentials.belong_to(&config.name) {
        let (node, needed) = (&config.name, certificate_name(&config.name));
        let cause =
            format!("is not the certificate of {node:?}, which needs the DNS name {needed}");
        return Err(InputError::new(&tls.certificate, cause));
    }
    Ok(Some(credentials))
}

/// Resolves, with the reason, when the daemon is asked to stop.
fn stop_request(options: &Options) -> Result<impl Future<Output = &'static str>, Error> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let lifeline = options.lifeline.then(|| {
        let socket =
            std::os::unix::net::UnixStream::from(std::io::stdout().as_fd().try_clone_to_owned()?);
        socket.set_nonblocking(true)?;
        tokio::net::UnixStream::from_std(socket)
    });
    let lifeline = lifeline.transpose()?;
    Ok(async move {
        let cut = async {
            let Some(mut socket) = lifeline else {
                return std::future::pending().await;
            };
            while socket.read_u8().await.is_ok() {}
        };
        tokio::select! {
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
            () = cut => "the launcher has gone",
        }
    })
}
