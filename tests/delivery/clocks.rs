//! A system clock that jumps, under a model that forgets.

use std::fs;
use std::path::PathBuf;

use super::lab::{await_warning, covered, network, publish};
use super::rows::{assert_exact, vector};
use crate::harness::Sandbox;
use crate::harness::result::{model, number};

fn libfaketime() -> PathBuf {
    let directories = fs::read_dir("/usr/lib").unwrap();
    let mut places =
        directories.map(|each| each.unwrap().path().join("faketime/libfaketimeMT.so.1"));
    places.find(|path| path.exists()).expect("libfaketime")
}

#[test]
#[ignore = "needs libfaketime"]
fn a_jump_of_a_day_takes_nothing_from_a_model_with_a_half_life_of_an_hour() {
    let sandbox = Sandbox::with(&network("", "half_life = 3600"));
    let offset = sandbox.write("offset", "+0");
    let mut up = sandbox.command("up net.toml --name t --steps 2");
    up.env("LD_PRELOAD", libfaketime())
        .env("FAKETIME_TIMESTAMP_FILE", offset)
        .env("FAKETIME_CACHE_DURATION", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    assert!(up.output().unwrap().status.success());
    publish(&sandbox, 0..500);
    let before = covered(&sandbox, 500);

    sandbox.write("offset", "+1d");
    let after = await_warning(&sandbox, "the system's clock has jumped by +86400 s");
    // A day would have multiplied it by 2²⁴. The test itself takes far less than one half-life.
    let [before, after] = [before, after].map(|result| model(&result, "lab").clone());
    assert!(number(&after["variance"][0]) < 2.0 * number(&before["variance"][0]));
    assert_exact(&after["mean"], &vector(&before["mean"]));
}
