//! The files that a dedn node reads: its configuration and its sensor readings.
//!
//! [`current::NodeConfig::read`] checks a configuration, and [`current::NodeConfig::load`] turns it into the numbers
//! that a node plans with. Daemons, the simulator and the solvers all load this way, so they start
//! from the same bits. [`RowReader`] reads CSV as it arrives.

mod assembly;
mod check;
mod column;
mod config;
mod config_file;
mod csv;
#[doc(hidden)]
pub mod document;
mod error;
mod estimate;
mod feed;
mod jq;
mod json;
mod link;
mod load;
mod message;
mod mqtt;
mod recording;
mod released;
mod review;
mod schema;
mod selection;
mod size;
#[doc(hidden)]
pub mod text;
mod time;
mod units;

pub use config::{CONFIG_VERSION, Mean, NeighbourConfig, StreamConfig, TimersConfig, TlsConfig};
#[doc(hidden)]
pub use config::{label_names_truth, truth_fingerprint};
pub use csv::RowReader;
pub use error::InputError;
pub use load::Feed;
pub use recording::Recording;
pub use released::{ConstantsConfig, LearnerConfig, Loaded, NodeConfig, SourceConfig};
pub use schema::{Features, Row};
#[doc(hidden)]
pub use {
    assembly::{Assembler, Part},
    feed::read_file,
    jq::{WORKER_ARGUMENT, isolate_filters, serve_filter},
    message::MessageDecoder,
    units::Capacity,
};

/// The types that have grown since release 0.1.0, and those that came with them. The crate's root
/// keeps the released shapes.
pub mod current {
    pub use crate::column::{ColumnConfig, Level};
    pub use crate::config::{ConstantsConfig, LearnerConfig, NodeConfig, SourceConfig};
    #[doc(hidden)]
    pub use crate::csv::survey::{Column, Survey, survey};
    pub use crate::feed::{FeedReader, Reading};
    pub use crate::json::{JsonDecoder, MAX_JSON_BYTES};
    pub use crate::link::{EmulateConfig, LinkConfig};
    pub use crate::load::Loaded;
    pub use crate::mqtt::{BrokerUrl, MqttConfig, Password};
    pub use crate::review::Review;
    pub use crate::schema::{Marker, Schema};
    pub use crate::selection::{Condition, Pivot};
    pub use crate::size::Size;
    pub use crate::time::TimeFormat;
    pub use crate::units::Bandwidth;
}
