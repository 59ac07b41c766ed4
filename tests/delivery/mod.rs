//! Every row reaches the model, and no row that was taken is lost or counted twice.

mod backlogs;
mod clocks;
mod copies;
mod costs;
mod edits;
mod feeds;
mod formats;
mod full_disks;
mod lab;
mod live_summaries;
mod outages;
mod readers;
mod recorded_summaries;
mod repeats;
mod retention;
mod rows;
mod sensor;
mod thin_links;
