//! How a long computation tells its caller of its progress.

/// A callback that is told how many rounds, steps or plans are done, and how many there are in all.
pub type Progress<'a> = &'a mut dyn FnMut(u32, u32);
