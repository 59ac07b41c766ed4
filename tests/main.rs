//! Tests that run the `dedn` program: across processes, containers and hosts.
#![cfg(test)]

mod by_hand;
mod compose;
mod containers;
mod daemon;
mod export;
mod faults;
mod files;
mod harness;
mod labs;
mod run;
mod ssh;
mod tls;
