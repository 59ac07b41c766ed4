//! The shapes that release 0.1.0 made public, with their bridges to the [current](crate::current) ones.

use dedn_input::NodeConfig;

use crate::{Error, current};

/// As [`current::is_ready`].
pub async fn is_ready(config: &NodeConfig) -> Result<bool, Error> {
    current::is_ready(&config.clone().into()).await
}
