//! Who this daemon is to its neighbours, and what it takes to call one.

use std::sync::Arc;
use std::time::Duration;

use dedn_input::current::NodeConfig;
use dedn_proto::current::Hello;
use dedn_proto::current::peer_client::PeerClient;
use dedn_protocol::current::Setup;
use dedn_protocol::{Greeting, MAX_FRAME_BYTES, Name};
use tokio::sync::watch;
use tonic::transport::Channel;

use crate::error::CallError;
use crate::event::Mailbox;
use crate::tls::{Credentials, dial};

/// It stays the same for as long as the daemon runs.
pub(crate) struct Identity {
    pub name: Name,
    pub greeting: Greeting,
    pub credentials: Option<Credentials>,
    /// A launcher has bound its port, and so its neighbours', before starting any of them.
    pub has_inherited_port: bool,
}

impl Identity {
    pub fn new(config: &NodeConfig, setup: &Setup, credentials: Option<Credentials>) -> Self {
        let constants = &config.constants;
        let mut extra = Vec::new();
        if let Some(lab) = &constants.lab {
            extra.push(("lab", lab.clone()));
        }
        if !constants.features.is_empty() {
            extra.push(("features", constants.features.join("\t")));
        }
        extra.extend(
            constants
                .terms()
                .formula()
                .map(|formula| ("formula", formula.into())),
        );
        if constants.intercept {
            extra.push(("intercept", "true".into()));
        }
        Self {
            name: config.name.clone(),
            greeting: Greeting::of(&setup.name, &setup.constants, setup.routes, extra),
            credentials,
            has_inherited_port: false,
        }
    }
}

/// How a neighbour is reached.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Contact {
    pub address: String,
    pub calling: Calling,
}

/// When a node calls a neighbour with which it has no session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Calling {
    AtOnce,
    /// Once the neighbour has had its chance to call.
    Later,
    /// The neighbour is the link's only caller.
    Never,
}

impl Calling {
    /// Where either end may call, the one with the smaller name goes first, as between released daemons.
    pub fn of(config: &NodeConfig, neighbour: &Name) -> Self {
        match config.caller(neighbour) {
            Some(caller) if caller == neighbour => Self::Never,
            None if config.name > *neighbour => Self::Later,
            _ => Self::AtOnce,
        }
    }
}

/// A neighbour, to a task that calls it.
pub(crate) struct Callee {
    pub name: Name,
    /// Closed once the neighbour has left the configuration.
    pub contact: watch::Receiver<Contact>,
    pub caller: Arc<Identity>,
    pub mailbox: Mailbox,
}

impl Callee {
    /// With `keepalive`, a connection that answers no ping for that long is ended.
    pub async fn dial(
        &self,
        keepalive: Option<Duration>,
    ) -> Result<PeerClient<Channel>, CallError> {
        let address = self.contact.borrow().address.clone();
        let channel = dial(
            &address,
            &self.name,
            self.caller.credentials.as_ref(),
            keepalive,
        )
        .await?;
        Ok(PeerClient::new(channel).max_decoding_message_size(MAX_FRAME_BYTES))
    }

    pub fn hello(&self) -> Hello {
        self.caller.greeting.hello(&self.name)
    }
}
