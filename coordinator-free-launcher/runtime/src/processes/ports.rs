//! Finding free ports on loopback.

use std::{
    collections::BTreeSet,
    io,
    net::{Ipv4Addr, TcpListener},
    ops::Range,
};

use anyhow::{Context, Result, bail};

use crate::entropy::entropy;

/// Above most services' ports, and below the kernel's ephemeral range, where an outgoing connection
/// could take a port while its daemon is down.
const PORTS: Range<u16> = 10_000..32_768;

/// All neighbours of a hub may dial before its daemon first accepts. This is Linux's usual limit.
const BACKLOG: i32 = 4096;

/// Hands out each port at most once.
pub(super) struct Ports {
    candidates: Box<dyn Iterator<Item = u16>>,
}

impl Ports {
    pub fn avoiding(reserved: BTreeSet<u16>) -> Self {
        // Launchers that run at the same time start at different ports, and seldom meet.
        let start = PORTS.start + (entropy() % PORTS.len() as u64) as u16;
        let candidates = (start..PORTS.end)
            .chain(PORTS.start..start)
            .filter(move |port| !reserved.contains(port));
        Self {
            candidates: Box::new(candidates),
        }
    }

    /// Listens on `preferred`, or on another port if there is none or it is in use.
    pub fn listen(&mut self, preferred: Option<u16>) -> Result<TcpListener> {
        // Port 0 would let the kernel choose an ephemeral one.
        let preferred = preferred.filter(|&port| port != 0);
        for port in preferred.into_iter().chain(&mut self.candidates) {
            if let Some(listener) = listen_if_free(port)? {
                return Ok(listener);
            }
        }
        bail!("there are not enough free ports on loopback")
    }
}

fn listen_if_free(port: u16) -> Result<Option<TcpListener>> {
    let listener = match TcpListener::bind((Ipv4Addr::LOCALHOST, port)) {
        Ok(listener) => listener,
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Ok(None),
        Err(error) => return Err(error).context("cannot open a loopback port for each node"),
    };
    match rustix::net::listen(&listener, BACKLOG) {
        Ok(()) => Ok(Some(listener)),
        Err(_) => Ok(None),
    }
}
