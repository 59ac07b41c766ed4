//! A daemon's life: start, signals and stop.

use std::hash::{BuildHasher, RandomState};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dedn_input::{InputError, NodeConfig};
use dedn_protocol::{Greeting, Node, Setup};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::AsyncReadExt;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use crate::hub::{Hub, aside};
use crate::roles::Keeper;
use crate::tls::{Credentials, certificate_name};
use crate::{Error, learning, metrics, sampling, server, store};

/// Threads for gradients, samples, saves and name lookups.
const WORKERS: usize = 16;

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
    // A hub has three sockets for each neighbour, and the usual soft limit is 1,024.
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
    let (keeper, listener, _claim) = tokio::select! {
        started = start(path, options) => started?,
        _ = &mut stop => return Ok(()),
    };
    let hub = keeper.hub.clone();
    tokio::spawn(hub.clone().keep_time());
    tokio::spawn(keeper.clone().keep_saving());
    let sampling = tokio::spawn(sampling::keep_sampling(hub.clone()));
    let learning = tokio::spawn(learning::keep_learning(hub.clone()));
    tokio::spawn({
        let keeper = keeper.clone();
        async move {
            while hangups.recv().await.is_some() {
                // A refusal has been logged, and stands in the status.
                let _ = keeper.reload().await;
            }
        }
    });
    let outcome = tokio::select! {
        outcome = server::serve(keeper.clone(), listener) => outcome,
        reason = stop => {
            info!(reason, "stopping");
            Ok(())
        }
    };

    // Every sample that has been taken in is learnt, and then saved.
    hub.core().stopping = true;
    hub.phase.send_modify(|_| {});
    let _ = sampling.await;
    hub.deliveries.notify_one();
    let _ = learning.await;
    let saved = keeper.save_now().await;
    info!(saved, "stopped");
    outcome
}

async fn start(
    path: PathBuf,
    options: &Options,
) -> Result<
    (
        std::sync::Arc<Keeper>,
        tokio::net::TcpListener,
        Option<std::fs::File>,
    ),
    Error,
> {
    let config = NodeConfig::read(&path)?;
    let credentials = config.tls.as_ref().map(Credentials::read).transpose()?;
    if let Some((tls, _)) = config
        .tls
        .as_ref()
        .zip(credentials.as_ref())
        .filter(|(_, own)| !own.belong_to(&config.name))
    {
        let cause = format!(
            "is not the certificate of {:?}, which needs the DNS name {}",
            config.name,
            certificate_name(&config.name)
        );
        return Err(InputError::new(&tls.certificate, cause).into());
    }
    let listener = match options.inherit_listener {
        true => server::inherit(&path, &config)?,
        false => {
            server::bind(
                &path,
                &config,
                config.listen.as_deref().unwrap_or(server::DEFAULT_LISTEN),
            )
            .await?
        }
    };
    let metrics = match &config.metrics {
        Some(address) => Some(server::bind(&path, &config, address).await?),
        None => None,
    };
    let (loaded, config) = match config.source.is_some() {
        true => aside(move || (config.load(), config)).await,
        false => (config.load(), config),
    };
    let loaded = loaded?;
    let claim = match &config.state {
        Some(directory) => store::claim(directory).await?,
        None => None,
    };

    let incarnation = RandomState::new().hash_one(std::time::SystemTime::now());
    let node = Node::new(loaded.setup.clone(), incarnation, Duration::ZERO);
    let hub = Hub::new(
        node,
        config.clone(),
        greeting(&config, &loaded.setup),
        credentials,
    );
    info!(node = %hub.name, address = %listener.local_addr()?, tls = config.tls.is_some(), "listening");
    let keeper = Keeper::new(hub.clone(), path);
    keeper.install(config, loaded).await;
    if let Some(listener) = metrics {
        info!(address = %listener.local_addr()?, "serving metrics");
        tokio::spawn(metrics::serve(hub, listener));
    }
    Ok((keeper, listener, claim))
}

fn greeting(config: &NodeConfig, setup: &Setup) -> Greeting {
    let constants = &config.constants;
    let named = !constants.features.is_empty();
    let extra = [
        constants.lab.clone().map(|lab| ("lab", lab)),
        named.then(|| ("features", constants.features.join("\t"))),
        constants.intercept.then(|| ("intercept", "true".into())),
    ];
    Greeting::new(setup, extra.into_iter().flatten())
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
