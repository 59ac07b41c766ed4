//! The manual's table of recipes, each run against Mosquitto.

use std::fs;

use super::broker::Broker;
use super::{await_subscription, login};
use crate::harness::{Sandbox, eventually, source_file};

/// The pieces of code in a cell of a table.
fn code(cell: &str) -> Vec<String> {
    cell.split('`')
        .skip(1)
        .step_by(2)
        .map(|piece| piece.replace("\\|", "|"))
        .collect()
}

#[test]
#[ignore = "needs Mosquitto"]
fn every_recipe_gives_its_row() {
    let manual = fs::read_to_string(source_file("docs/feeds.md")).unwrap();
    let table = manual
        .split_once("## Recipes")
        .unwrap()
        .1
        .lines()
        .skip_while(|line| !line.starts_with("|-"))
        .skip(1);
    let recipes = Vec::from_iter(table.take_while(|line| line.starts_with('|')));
    assert!(recipes.len() >= 5);
    let mut broker = Broker::new();
    broker.start();
    for recipe in recipes {
        let [_, filter, messages, keys] =
            <[&str; 4]>::try_from(Vec::from_iter(recipe.split(" | ")))
                .unwrap()
                .map(code);
        let sandbox = Sandbox::with(&format!(
            "version = 1\nfeatures = ['temperature']\nlink = [{{ between = ['site', 'lab'], capacity = 100 }}]
learner = [{{ node = 'lab', type = 'humidity' }}]\n[[source]]\nnode = 'site'\nlive = true\ncovariance = 400
streams.humidity = {{ rate = 100, noise_variance = 1 }}\nmqtt = {{ url = 'mqtt://127.0.0.1:{}', topic = {:?}, {} }}\n{}",
            broker.port, filter[0], login(), keys.join("\n")
        ));
        sandbox.ok("up net.toml --name t --steps 2");
        await_subscription(&sandbox);
        // A message follows its topic, where that is not the filter.
        for message in messages {
            let (topic, message) = message
                .split_once(' ')
                .filter(|_| !message.starts_with(['{', '[']))
                .unwrap_or((&filter[0], &message));
            broker.publish(&topic.replace('+', "any"), "", message);
        }
        let samples = eventually(recipe, || {
            Some(sandbox.ok("samples t lab")).filter(|samples| samples.lines().count() > 1)
        });
        assert!(
            samples.lines().count() == 2 && samples.ends_with(",21.5,48.0\n"),
            "{recipe}\n{samples}"
        );
    }
}
