//! `docker-compose.yml`: a service for each node, and one for the observer.

use std::fs;

use anyhow::Result;
use dedn_input::current::NodeConfig;
use dedn_runtime::{
    directory::CONFIG,
    image::{self, CONFIG_MOUNT, STATE_MOUNT},
    label::label,
};
use minijinja::{Value, context};

use super::{
    containers::mounted,
    deployment::{Deployment, Image},
    observer,
    yaml::{Dialect, Templates},
};
use crate::{brokers, bundle, disk::Access, reporter::Reporter};

pub(super) const FILE: &str = "docker-compose.yml";

/// Names the project. Compose 1.29 takes no name in the file itself.
const ENVIRONMENT: &str = ".env";

const TEMPLATE: &str = include_str!("templates/compose.yaml.j2");

pub(super) fn write(deployment: &Deployment, reporter: &dyn Reporter) -> Result<String> {
    deployment.check_build_context()?;
    deployment.check_replaceable(FILE)?;
    let placements = deployment.container_placements(label);
    let configs = deployment.write_bundles(&placements, |config| {
        config.state = Some(STATE_MOUNT.into());
        brokers::point_at_docker_host(config);
    })?;
    deployment.write_build_context()?;

    // Only their owner can read keys, passwords and data, so the containers must run as that user.
    let has_private_files =
        |config| bundle::data_file(config).is_some() || !brokers::secret_names(config).is_empty();
    let user = if deployment.settings.tls || configs.iter().any(has_private_files) {
        for directory in [
            deployment.nodes_directory(),
            deployment.observer_directory(),
        ] {
            image::chown_to_container_user(&deployment.out.join(directory))?;
        }
        let user = if image::engine_is_rootless() {
            "0:0".into()
        } else {
            image::container_user()
        };
        // The user needs no quoting, since it is made of digits. It goes inside a variable's
        // default.
        Some(Value::from_safe_string(user))
    } else {
        None
    };
    let text = render(deployment, &configs, user)?;
    name_project(deployment, reporter)?;
    deployment.write_signed(FILE, &text, Access::Anyone)?;
    Ok("start it there with `docker compose up`".into())
}

/// Compose tells labs apart by their project, which it names after the directory unless it is told. A
/// project's volumes go by its name, so a lab that has run under one must keep it.
fn name_project(deployment: &Deployment, reporter: &dyn Reporter) -> Result<()> {
    let (name, path) = (&deployment.name, deployment.out.join(ENVIRONMENT));
    let setting = format!("COMPOSE_PROJECT_NAME={name}");
    let is_users_own = deployment.check_replaceable(ENVIRONMENT).is_err();
    let has_run_unnamed =
        deployment.former_name(FILE).as_deref() == Some(name.as_str()) && !path.exists();
    if name.is_default() {
        if path.exists() && !is_users_own {
            fs::remove_file(path)?;
        }
    } else if is_users_own || has_run_unnamed {
        if !fs::read_to_string(&path).is_ok_and(|text| text.contains("COMPOSE_PROJECT_NAME")) {
            reporter.warn(&format!(
                "Compose goes on naming this lab after its directory. To keep it apart from a lab in another of that name, add {setting} to {}; it then starts with new volumes",
                path.display()
            ));
        }
    } else {
        deployment.write_signed(ENVIRONMENT, &(setting + "\n"), Access::Anyone)?;
    }
    Ok(())
}

fn render(deployment: &Deployment, configs: &[NodeConfig], user: Option<Value>) -> Result<String> {
    let image = match &deployment.image {
        Image::Named(name) => context! { name },
        Image::Source(source) => context! { source },
        Image::Running => context! {},
    };
    let node = |config: &NodeConfig| {
        let label = label(&config.name);
        context! {
            name => config.name.as_str(),
            label => &label,
            has_broker => brokers::subscription(config).is_some(),
            volume => format!("{label}-state"),
            directory => deployment.node_directory(&config.name).display().to_string(),
        }
    };
    let node_config = mounted(CONFIG);
    let context = context! {
        image,
        user,
        nodes => Value::from_iter(configs.iter().map(node)),
        node_arguments => Value::from_iter(deployment.node_arguments(&node_config)),
        node_config => &node_config,
        observer_config => mounted(observer::FILE),
        observer_directory => deployment.observer_directory().display().to_string(),
        page_port => deployment.page_port,
        config_mount => CONFIG_MOUNT,
        state_mount => STATE_MOUNT,
        has_brokers => !brokers::subscribers(&deployment.network).is_empty(),
        host_name => image::HOST_NAME,
    };
    Templates::new(Dialect::Compose, &[(FILE, TEMPLATE)])?.render(FILE, context)
}
