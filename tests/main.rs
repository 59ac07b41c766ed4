//! Tests that run the `dedn` program: across processes, containers and hosts.
#![cfg(test)]

mod by_hand;
mod compose;
mod containers;
mod daemon;
mod delivery;
mod evaluate;
mod experiments;
mod export;
mod faults;
mod field;
mod files;
mod fuzz;
mod harness;
mod health;
mod init;
mod kubernetes;
mod labs;
mod live;
mod models;
mod mqtt;
mod pipeline;
mod plan;
mod real_data;
mod reflection;
mod released_plans;
mod report;
mod routes;
mod run;
mod ssh;
mod systemd;
mod terms;
mod tls;
mod tutorial;
