//! Simulator, centralised solvers, metrics and reports for dedn.
