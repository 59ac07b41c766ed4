//! The state machine through its public interface, with no sockets or processes.
#![cfg(test)]

mod capabilities;
mod handshake;
mod line;
mod queues;
mod tampering;
