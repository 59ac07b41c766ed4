//! The live page: a lab's report over HTTP, for a browser to keep current. It only reads.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use axum::{
    Router,
    extract::{Request, State},
    http::{StatusCode, Uri, header, uri::Authority},
    middleware::{self, Next},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use dedn_outcome::LivePage;
use dedn_runtime::entropy;
use serde::Serialize;
use tokio::{net::TcpListener, sync::watch};

use super::monitor::Monitor;
use crate::error::Usage;

/// The least time between two looks at the lab. After a slow look it is this many times what that took, so
/// that watching a large lab leaves its daemons most of the machine.
const INTERVAL: Duration = Duration::from_secs(1);
const SPACING: u32 = 2;

/// The socket that a live page will be served on.
pub struct Site {
    listener: TcpListener,
    address: SocketAddr,
    /// The host, as the user named it.
    name: Arc<str>,
}

/// The lab as it was last seen.
#[derive(Clone)]
struct View {
    /// Differs for each `html`, also from those of an earlier run.
    edition: u64,
    html: Arc<str>,
    /// Why the lab could not be seen at the last look.
    trouble: Option<String>,
    looked: Instant,
}

/// What the page's script is given.
#[derive(Serialize)]
struct Answer<'a> {
    edition: String,
    /// Empty if the page has it already.
    html: &'a str,
    trouble: Option<&'a str>,
    /// The seconds since the last look.
    age: f64,
}

impl Site {
    /// Listens on `address`, which is `HOST:PORT`, or a port alone for loopback.
    pub async fn bind(address: &str) -> Result<Self> {
        let candidates: Vec<SocketAddr> =
            match address.strip_prefix(':').unwrap_or(address).parse::<u16>() {
                Ok(port) => vec![(Ipv4Addr::LOCALHOST, port).into()],
                Err(_) => {
                    let unfit = |error| {
                        Usage::new(format!(
                            "cannot serve on {address:?}: {error}; give a port, or HOST:PORT"
                        ))
                    };
                    address.to_socket_addrs().map_err(unfit)?.collect()
                }
            };
        let listener = TcpListener::bind(&*candidates)
            .await
            .with_context(|| format!("cannot serve on {address}"))?;
        Ok(Self {
            address: listener.local_addr()?,
            name: address.rsplit_once(':').map_or("", |(host, _)| host).into(),
            listener,
        })
    }

    /// A sentence that says where to point a browser.
    pub fn announcement(&self) -> String {
        let (ip, port) = (self.address.ip(), self.address.port());
        if ip.is_unspecified() {
            format!("live page: http://127.0.0.1:{port}/ (served on every interface)")
        } else {
            format!("live page: http://{}/", self.address)
        }
    }

    /// Serves the lab that `monitor` finds, as `title`, until serving fails. The lab may come and go.
    pub async fn serve(self, title: &str, monitor: impl Fn() -> Result<Monitor>) -> Result<()> {
        let page = LivePage::new(title);
        let (views, latest) = watch::channel(View {
            edition: entropy(),
            html: "".into(),
            trouble: None,
            looked: Instant::now(),
        });
        let frame = Html(page.frame()?);
        let router = Router::new()
            .route("/", get(frame))
            .route("/view", get(answer))
            .with_state(latest)
            .layer(middleware::from_fn_with_state(
                self.name,
                refuse_other_names,
            ));
        tokio::select! {
            served = axum::serve(self.listener, router) => Ok(served?),
            failure = keep_looking(page, monitor, views) => failure,
        }
    }
}

async fn keep_looking(
    mut page: LivePage,
    monitor: impl Fn() -> Result<Monitor>,
    views: watch::Sender<View>,
) -> Result<()> {
    let first = Instant::now();
    loop {
        let (began, mut view) = (Instant::now(), views.borrow().clone());
        let mut spacing = SPACING;
        match monitor() {
            Ok(monitor) => {
                let outcome = monitor.look().await;
                view.html = page.view(&monitor.atlas, &outcome, first.elapsed())?.into();
                view.edition = view.edition.wrapping_add(1);
                // The look has most likely waited for a daemon that had just gone, and is out of date.
                if outcome.state == dedn_outcome::State::Planning
                    && outcome.nodes.iter().any(|node| node.state != "up")
                {
                    spacing = 0;
                }
                view.trouble = (outcome.state == dedn_outcome::State::Down)
                    .then(|| "no daemon answers".into());
            }
            Err(error) => view.trouble = Some(format!("{error:#}")),
        }
        view.looked = Instant::now();
        views.send_replace(view);
        tokio::time::sleep(INTERVAL.max(spacing * began.elapsed())).await;
    }
}

async fn answer(State(latest): State<watch::Receiver<View>>, uri: Uri) -> Response {
    let view = latest.borrow().clone();
    let edition = view.edition.to_string();
    let is_known = uri.query().and_then(|query| query.strip_prefix("after=")) == Some(&edition);
    let answer = Answer {
        edition,
        html: if is_known { "" } else { &view.html },
        trouble: view.trouble.as_deref(),
        age: view.looked.elapsed().as_secs_f64(),
    };
    let headers = [
        (header::CONTENT_TYPE, "application/json"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    match serde_json::to_string(&answer) {
        Ok(json) => (headers, json).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// Any site that the user visits could point a domain of its own at this machine, and read the page by
/// that. So the page answers only to an address, a name without a domain, and its own `name`.
async fn refuse_other_names(
    State(name): State<Arc<str>>,
    request: Request,
    next: Next,
) -> Response {
    let host = request
        .headers()
        .get(header::HOST)
        .and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let is_ours = |authority: Authority| {
        let host = authority.host();
        !host.contains('.')
            || host.eq_ignore_ascii_case(&name)
            || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    };
    if host.is_none_or(is_ours) {
        next.run(request).await
    } else {
        (
            StatusCode::FORBIDDEN,
            "Ask for this page as localhost or by its IP address, or give this name to --serve.\n",
        )
            .into_response()
    }
}
