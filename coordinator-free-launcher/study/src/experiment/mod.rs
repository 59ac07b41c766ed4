//! The paper's experiments: algorithms across networks (Fig. 2), and across one setting (Fig. 3 to
//! 5).

mod design;
mod entrant;
mod execute;
mod findings;
mod output;
mod paper;
mod report;
mod setting;
mod summary;
mod sweep;
mod tables;

pub use design::{DesignError, Experiment, Trials};
pub use findings::Findings;
pub use paper::paper;
pub use setting::Setting;
pub use tables::SummaryRow;
