//! How an operation tells the user what is going on while it runs.

/// Shows remarks and progress. Neither may fail the operation.
pub trait Reporter {
    /// Says what is being done, or waited for.
    fn note(&self, text: &str);

    /// Tells of trouble that does not stop the operation.
    fn warn(&self, text: &str);

    /// Shows the progress of `stage`, until the returned value is dropped.
    fn begin(&self, stage: Stage) -> Box<dyn Progress>;
}

/// A long wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The daemons plan. Progress is in rounds.
    Planning,
    /// The sources stream. Progress is in milliseconds.
    Streaming,
}

/// The display of one [`Stage`].
pub trait Progress {
    /// Shows that `done` of `total` units have passed.
    fn set(&self, done: u64, total: u64);
}
