//! What `run` and `up` are asked to start.

use std::time::Duration;

use dedn_runtime::{Inventory, Kind};

use crate::settings::Settings;

/// How to start a lab's daemons.
#[non_exhaustive]
pub struct Launch {
    pub(super) runtime: Kind,
    pub(super) settings: Settings,
    pub(super) patience: Duration,
    pub(super) inventory: Option<Inventory>,
}

impl Launch {
    /// The start is given up when the daemons make no progress for `patience`. Daemons that listen
    /// beyond loopback use TLS, whatever `settings` say.
    pub fn new(runtime: Kind, mut settings: Settings, patience: Duration) -> Self {
        if !runtime.stays_on_loopback() {
            settings.tls = true;
        }
        Self {
            runtime,
            settings,
            patience,
            inventory: None,
        }
    }

    /// Sets the machines to run on, which the ssh runtime needs and no other takes.
    pub fn with_inventory(self, inventory: Option<Inventory>) -> Self {
        Self { inventory, ..self }
    }
}
