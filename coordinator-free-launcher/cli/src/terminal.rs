//! A lab's remarks and progress, on standard error.

use dedn_lab::{Progress, Reporter, Stage};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub struct Terminal;

impl Reporter for Terminal {
    fn note(&self, text: &str) {
        note!("{text}");
    }

    fn warn(&self, text: &str) {
        note!("warning: {text}");
    }

    fn begin(&self, stage: Stage) -> Box<dyn Progress> {
        let template = match stage {
            Stage::Planning => "planning {wide_bar} round {pos}/{len} {elapsed}",
            Stage::Streaming => "streaming {wide_bar} {elapsed}",
            _ => "{wide_bar} {elapsed}",
        };
        Box::new(Bar(progress_bar(template, 0)))
    }
}

struct Bar(ProgressBar);

impl Progress for Bar {
    fn set(&self, done: u64, total: u64) {
        self.0.set_length(total);
        self.0.set_position(done);
    }
}

/// A bar that is drawn only if standard error is a terminal, and is wiped when it is dropped.
pub fn progress_bar(template: &str, length: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}
