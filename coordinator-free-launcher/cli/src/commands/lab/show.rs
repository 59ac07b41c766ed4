//! How `status` and `observe` print a running lab's result.

use std::{
    io::{self, IsTerminal, Write},
    time::Duration,
};

use anyhow::{Result, bail};
use dedn_outcome::{Outcome, State};

use crate::output;

/// Moves the cursor to the top left corner, and erases the screen.
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// Prints a result. After a `wait` it fails unless the result is steady, even if no one reads it.
pub fn once(outcome: &Outcome, style: output::Style, wait: Option<Duration>) -> Result<()> {
    let printed = output::print(outcome, style);
    if let Some(limit) = wait {
        require_steady(outcome, limit)?;
    }
    printed
}

/// Prints one of a series of results. On a terminal, each takes the place of the last.
pub fn again(outcome: &Outcome, style: output::Style) -> Result<()> {
    let mut stdout = io::stdout();
    if style.json {
        return Ok(writeln!(stdout, "{}", serde_json::to_string(outcome)?)?);
    }
    let separator = if stdout.is_terminal() {
        CLEAR_SCREEN
    } else {
        "\n"
    };
    write!(stdout, "{separator}")?;
    output::print(outcome, style)
}

fn require_steady(outcome: &Outcome, limit: Duration) -> Result<()> {
    match outcome.state {
        State::Steady => Ok(()),
        State::Diverged => bail!(
            "the plan diverged: {}",
            outcome.hint.as_deref().unwrap_or_default()
        ),
        State::Down => bail!("no daemon answers"),
        _ => {
            let reason = outcome
                .waiting
                .first()
                .map(|wait| format!(": {wait}"))
                .unwrap_or_default();
            bail!("no steady plan after {} s{reason}", limit.as_secs_f64())
        }
    }
}
