//! What a user can do to a lab: one file for each command.

mod apply;
mod down;
mod fault;
mod launch;
mod list;
mod logs;
mod reaper;
mod run;
mod up;

pub use self::{
    apply::apply,
    down::down,
    fault::Faults,
    launch::Launch,
    list::{Condition, Summary, list},
    logs::{LogLine, Logs},
    run::run,
    up::{Detail, up},
};
