//! Kubernetes manifests: one file for each node, and one for the observer.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::Result;
use base64::{Engine, engine::general_purpose::STANDARD as BASE64};
use dedn_input::current::NodeConfig;
use dedn_protocol::Name;
use dedn_runtime::{
    Placement,
    directory::{self, CONFIG},
    image::{CONFIG_MOUNT, NONROOT, STATE_MOUNT},
    label::{digest, label},
};
use minijinja::{Value, context};

use super::{
    containers::{kubernetes_service, mounted},
    deployment::{Deployment, Image},
    observer,
    yaml::{Dialect, Templates},
};
use crate::{
    brokers, bundle,
    disk::{self, Access},
    reporter::Reporter,
};

const TEMPLATES: [(&str, &str); 2] = [
    (
        "workload",
        include_str!("templates/kubernetes-workload.yaml.j2"),
    ),
    ("pod", include_str!("templates/kubernetes-pod.yaml.j2")),
];

/// The most that the files of a ConfigMap may hold.
const MAX_CONFIG_MAP_BYTES: u64 = 1 << 20;

/// Kept free when deciding whether a data file fits, for the keys and for a longer path.
const CONFIG_MAP_MARGIN: u64 = 1024;

/// Where a node finds a data file that is too large for its ConfigMap, on a volume that the user fills.
const DATA_MOUNT: &str = "/srv/dedn";

/// Brings a cluster to the manifests.
pub(super) const SCRIPT: &str = "apply.sh";

pub(super) fn write(deployment: &Deployment, reporter: &dyn Reporter) -> Result<String> {
    let mut manifests = Vec::new();
    for node in deployment.network.nodes() {
        manifests.push(manifest_file(&node_workload(deployment, &node)));
    }
    manifests.push(manifest_file(&observer_workload(deployment)));
    deployment.check_build_context()?;
    deployment.check_replaceable(SCRIPT)?;
    for manifest in &manifests {
        deployment.check_replaceable(manifest)?;
    }

    let mut placements = deployment
        .container_placements(|node| kubernetes_service(&node_workload(deployment, node)));
    for placement in placements.values_mut() {
        // A cluster may have only IPv6, or only IPv4. This takes calls on both.
        placement.interface = "::".into();
    }
    let configs = deployment.write_bundles(&placements, |config| {
        config.state = Some(STATE_MOUNT.into());
        move_large_data(deployment, config);
    })?;
    deployment.write_build_context()?;

    let templates = Templates::new(Dialect::Kubernetes, &TEMPLATES)?;
    let mut workloads = vec![Workload::observer(deployment)?];
    for config in &configs {
        workloads.push(Workload::node(
            deployment,
            config,
            &placements[&config.name],
            reporter,
        )?);
    }
    let image = image_name(deployment)?;
    for workload in &workloads {
        workload.write(deployment, &templates, &image)?;
    }
    deployment.remove_signed("yaml", &manifests)?;
    deployment.write_signed(
        SCRIPT,
        &script(deployment, &workloads, &image)?,
        Access::Anyone,
    )?;

    let build = format!("docker build -t {image} image");
    Ok(match (&deployment.image, &deployment.repository) {
        (Image::Running, Some(_)) => {
            format!("there, run `{build} && docker push {image} && sh {SCRIPT}`")
        }
        (Image::Running, None) => format!(
            "there, run `{build}`, load that image into the cluster, and run `sh {SCRIPT}`; for an image that can be pushed, export with --repository"
        ),
        (Image::Named(_) | Image::Source(_), _) => format!("there, run `sh {SCRIPT}`"),
    })
}

fn image_name(deployment: &Deployment) -> Result<String> {
    let version = env!("CARGO_PKG_VERSION");
    Ok(match (&deployment.image, &deployment.repository) {
        (Image::Named(name), _) => name.clone(),
        // A cluster pulls a tag only once, so another build must have another.
        (_, Some(repository)) => format!(
            "{repository}:{version}-{}",
            digest(&fs::read(env::current_exe()?)?)
        ),
        (_, None) => format!("dedn:{version}"),
    })
}

/// All that goes into the script is made of DNS labels and digests, and so needs no quoting.
fn script(deployment: &Deployment, workloads: &[Workload], image: &str) -> Result<String> {
    let names: Vec<&str> = workloads
        .iter()
        .map(|workload| workload.name.as_str())
        .collect();
    let revisions: Vec<String> = workloads
        .iter()
        .map(|workload| workload.revision(image))
        .collect::<Result<_>>()?;
    Ok(format!(
        include_str!("templates/kubernetes-apply.sh.in"),
        lab = deployment.name,
        manifests = Vec::from_iter(names.iter().map(|name| manifest_file(name))).join(","),
        names = names.join(","),
        revisions = revisions.join(","),
    ))
}

fn node_workload(deployment: &Deployment, node: &Name) -> String {
    format!("{}-{}", deployment.name, label(node))
}

fn observer_workload(deployment: &Deployment) -> String {
    format!("{}-observer", deployment.name)
}

fn manifest_file(workload: &str) -> String {
    format!("{workload}.yaml")
}

/// Points `config` at [`DATA_MOUNT`] if its data file does not fit beside it in a ConfigMap.
fn move_large_data(deployment: &Deployment, config: &mut NodeConfig) {
    let directory = deployment.out.join(deployment.node_directory(&config.name));
    let config_bytes = config.to_toml().len() as u64;
    if let Some(data) = bundle::data_file_mut(config) {
        let bytes = config_bytes + file_size(&directory.join(&data));
        if bytes + CONFIG_MAP_MARGIN > MAX_CONFIG_MAP_BYTES {
            *data = Path::new(DATA_MOUNT).join(&data);
        }
    }
}

fn file_size(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}

/// One pod, with the objects that go with it.
struct Workload {
    name: String,
    /// The arguments of `dedn`.
    arguments: Value,
    /// The files that the pod finds in [`CONFIG_MOUNT`].
    files: Vec<PathBuf>,
    /// What the templates need of a node alone. The observer has none.
    node: Option<Value>,
}

impl Workload {
    fn node(
        deployment: &Deployment,
        config: &NodeConfig,
        placement: &Placement,
        reporter: &dyn Reporter,
    ) -> Result<Self> {
        let name = node_workload(deployment, &config.name);
        let path = deployment.out.join(deployment.node_directory(&config.name));
        let mut files = directory::inputs(&path)?;
        let mut data_claim = None;
        if bundle::data_file(config).is_some_and(|data| data.starts_with(DATA_MOUNT)) {
            let claim = format!("{name}-data");
            if let Some(data) = files.iter().find(|file| directory::is_data(file)) {
                reporter.warn(&format!(
                    "{} is too large for a ConfigMap: put it on a volume claimed as {claim}",
                    data.display()
                ));
            }
            files.retain(|file| !directory::is_data(file));
            data_claim = Some(claim);
        }
        if file_size(&path.join(CONFIG)) > MAX_CONFIG_MAP_BYTES {
            reporter.warn(&format!(
                "the configuration of {} is too large for a ConfigMap, and will be refused",
                config.name
            ));
        }
        if let Some(url) = brokers::subscription(config).map(|subscription| &subscription.url)
            && url.is_loopback()
        {
            reporter.warn(&format!(
                "{} will look for {url} in its own pod: give the broker's address in the cluster",
                config.name
            ));
        }
        let mounted_config = mounted(CONFIG);
        let node = context! {
            name => config.name.as_str(),
            service => kubernetes_service(&name),
            port => placement.port,
            metrics_port => placement.metrics_port,
            config => &mounted_config,
            state_mount => STATE_MOUNT,
            data_mount => DATA_MOUNT,
            data_claim,
        };
        Ok(Self {
            name,
            arguments: Value::from_iter(deployment.node_arguments(&mounted_config)),
            files,
            node: Some(node),
        })
    }

    fn observer(deployment: &Deployment) -> Result<Self> {
        let path = deployment.out.join(deployment.observer_directory());
        let mut files = vec![path.join(observer::FILE), path.join(observer::ATLAS_FILE)];
        files.extend(directory::inputs(&path)?);
        Ok(Self {
            name: observer_workload(deployment),
            arguments: Value::from_iter(["observe", &mounted(observer::FILE)]),
            files,
            node: None,
        })
    }

    /// Changes with the pod's `image`, its arguments or any of its files.
    /// Data and a broker's secrets are named in the configuration,
    /// and a key goes with its certificate, so no digest of a secret is published.
    fn revision(&self, image: &str) -> Result<String> {
        let mut content = format!("{image} {}", self.arguments).into_bytes();
        for file in &self.files {
            if !directory::is_data(file)
                && !directory::is_secret(file)
                && !file.ends_with(directory::KEY)
            {
                content.extend(fs::read(file)?);
            }
        }
        Ok(digest(&content))
    }

    fn write(&self, deployment: &Deployment, templates: &Templates, image: &str) -> Result<()> {
        let files = Files::read(&self.files)?;
        let has_secret = !files.secret.is_empty();
        // A manifest that holds a key or data is as private as they are.
        let access = if has_secret || !files.binary.is_empty() {
            Access::Owner
        } else {
            Access::Anyone
        };
        let context = context! {
            lab => deployment.name.as_str(),
            name => &self.name,
            arguments => self.arguments.clone(),
            node => self.node.clone(),
            revision => self.revision(image)?,
            files => context! { text => files.text, binary => files.binary, secret => files.secret },
            has_secret, image,
            user => NONROOT,
            config_mount => CONFIG_MOUNT,
        };
        let text = templates.render("workload", context)?;
        deployment.write_signed(&manifest_file(&self.name), &text, access)
    }
}

/// A pod's files, each with its `name` and `content`, by where they go.
#[derive(Default)]
struct Files {
    /// Configurations, for the ConfigMap's `data`.
    text: Vec<Value>,
    /// Recorded data in Base64, for its `binaryData`.
    binary: Vec<Value>,
    /// Credentials in Base64, for the Secret.
    secret: Vec<Value>,
}

impl Files {
    fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut files = Self::default();
        for path in paths {
            let extension = path.extension().and_then(|extension| extension.to_str());
            let (list, content) = match extension {
                Some("toml") => (&mut files.text, disk::read(path)?),
                _ if directory::is_credential(path) => {
                    (&mut files.secret, BASE64.encode(fs::read(path)?))
                }
                _ => (&mut files.binary, BASE64.encode(fs::read(path)?)),
            };
            let name = path.file_name().unwrap_or_default().display().to_string();
            list.push(context! { name, content });
        }
        Ok(files)
    }
}
