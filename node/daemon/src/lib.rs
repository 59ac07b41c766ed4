//! The dedn daemon: gRPC, timers, files and TLS around the state machine.
