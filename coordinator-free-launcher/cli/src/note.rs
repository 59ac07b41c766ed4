//! Remarks on standard error.

/// Tells the user something. A closed standard error neither panics, as with `eprintln!`, nor ends the command.
macro_rules! note {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($argument)*);
    }};
}
