//! `docker-compose.yml`, in what Compose 1.29 and 2 have in common.

use std::{fmt::Write as _, path::Path};

use anyhow::Result;

use super::{Deployment, Image, STATE, observer, yaml, yaml_list};
use crate::{
    disk::{self, Access},
    lab::{
        bundle::{CONFIG, has_data},
        label::label,
    },
    runtime::docker::{self, MOUNT},
};

const FILE: &str = "docker-compose.yml";

/// The Dockerfile's default. Compose 1.29 would pass an unset argument as an empty one.
const BUILDER: &str = "rust:1.95-bookworm";

pub fn write(deployment: &Deployment) -> Result<String> {
    deployment.claim(FILE)?;
    let configs =
        deployment.write_directories(deployment.in_containers(label, "0.0.0.0"), |config| {
            config.state = Some(STATE.into());
        })?;
    deployment.write_image()?;
    // Built images share their layers but no name. With one name for all, Compose 1.29 may try to pull it
    // before it builds it, and later versions race to tag it.
    let image = match &deployment.image {
        Image::Named(name) => format!("image: {}", text(name)),
        Image::Running => "build: ./image".into(),
        Image::Source(path) => format!(
            "build:
    context: {}
    dockerfile: deploy/Dockerfile
    args:
      BUILDER: ${{DEDN_BUILDER:-{BUILDER}}}",
            text(path)
        ),
    };
    let mut user = String::new();
    if deployment.settings.tls || configs.iter().any(has_data) {
        user = format!(
            "  user: {} # owns the keys and the data\n",
            text(&docker::user())
        );
        docker::hand_over(&deployment.out.join(&deployment.files).join("nodes"))?;
        docker::hand_over(&deployment.out.join(deployment.observer_directory()))?;
    }
    let config = format!("{MOUNT}/{CONFIG}");
    let mut file = format!(
        "\
{header}# Each node's container is given its own configuration alone. The observer only reads.

x-container: &container
  {image}
{user}  networks: [lab]
  dns: 127.0.0.1 # the name of a node that is down is asked of no server outside
  read_only: true
  cap_drop: [ALL]
  security_opt: [\"no-new-privileges:true\"]
  restart: on-failure

x-node: &node
  <<: *container
  command: {command}
  healthcheck:
    test: {health}
    interval: 10s
    start_period: 60s

services:
  observer:
    <<: *container
    command: {observe}
    healthcheck:
      disable: true
    volumes:
      - {observer}
",
        header = deployment.header(),
        command = yaml_list(&deployment.arguments(&config)),
        health = yaml_list(&["CMD", "dedn", "health", &config]),
        observe = yaml_list(&["observe", &format!("{MOUNT}/{}", observer::FILE)]),
        observer = mount(&deployment.observer_directory()),
    );
    let mut volumes = String::new();
    for node in configs.iter().map(|config| &config.name) {
        let (label, name, directory) = (
            label(node),
            text(node),
            mount(&deployment.node_directory(node)),
        );
        write!(
            file,
            "
  \"{label}\":
    <<: *node
    labels:
      dedn.node: {name}
    volumes:
      - {directory}
      - \"{label}-state:{STATE}\"
"
        )?;
        writeln!(volumes, "  {label}-state:")?;
    }
    write!(
        file,
        "\nnetworks:\n  lab:\n    internal: true\n\nvolumes:\n{volumes}"
    )?;
    disk::write(&deployment.out.join(FILE), file, Access::Anyone)?;
    Ok("start it there with `docker compose up`".into())
}

/// Compose expands variables in every string.
fn text(text: &str) -> String {
    yaml(&text.replace('$', "$$"))
}

fn mount(directory: &Path) -> String {
    text(&format!("./{}:{MOUNT}:ro", directory.display()))
}
