//! Kubernetes manifests: one file for each node, and one for the observer.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;
use base64::{Engine, engine::general_purpose::STANDARD};
use dedn_input::NodeConfig;
use dedn_protocol::Name;

use super::{Deployment, Image, STATE, observer, yaml, yaml_list};
use crate::{
    disk::{self, Access},
    lab::{
        bundle::{self, CONFIG},
        label::label,
    },
    runtime::{PORT, binary::NOBODY, docker::MOUNT},
};

/// The most that the files of a ConfigMap may hold.
const MAX_CONFIG_MAP: u64 = 1 << 20;

/// Where a node finds files that are too large for its ConfigMap.
const CLAIMED: &str = "/srv/dedn";

pub fn write(deployment: &Deployment) -> Result<String> {
    let name = |node: &Name| format!("{}-{}", deployment.name, label(node));
    let observer_name = format!("{}-observer", deployment.name);
    for name in deployment
        .network
        .nodes()
        .iter()
        .map(name)
        .chain([observer_name.clone()])
    {
        deployment.claim(&format!("{name}.yaml"))?;
    }
    let size = |path: &Path| fs::metadata(path).map_or(0, |file| file.len());
    let configs = deployment.write_directories(
        deployment.in_containers(|node| service(&name(node)), "0.0.0.0"),
        |config| {
            config.state = Some(STATE.into());
            let (directory, own) = (
                deployment.out.join(deployment.node_directory(&config.name)),
                config.to_toml().len(),
            );
            if let Some(data) = config
                .source
                .as_mut()
                .and_then(|source| source.data.as_mut())
                && size(&directory.join(&data)) + own as u64 > MAX_CONFIG_MAP - 1024
            {
                *data = Path::new(CLAIMED).join(&data);
            }
        },
    )?;
    deployment.write_image()?;
    let image = match &deployment.image {
        Image::Named(name) => name,
        _ => concat!("dedn:", env!("CARGO_PKG_VERSION")),
    };

    let mut manifests = Vec::new();
    for config in &configs {
        let (name, directory) = (
            name(&config.name),
            deployment.out.join(deployment.node_directory(&config.name)),
        );
        let (mut files, claimed) = (bundle::files(&directory)?, is_claimed(config));
        if let Some(data) = files.iter().find(|file| claimed && bundle::is_data(file)) {
            note!(
                "warning: {} is too large for a ConfigMap: put it on a volume claimed as {name}-data",
                data.display()
            );
        }
        files.retain(|file| !(claimed && bundle::is_data(file)));
        if size(&directory.join(CONFIG)) > MAX_CONFIG_MAP {
            note!(
                "warning: the configuration of {} is too large for a ConfigMap, and will be refused",
                config.name
            );
        }
        let objects = Objects {
            deployment,
            name,
            image,
        };
        manifests.push(objects.write(&files, &objects.node(config))?);
    }
    let directory = deployment.out.join(deployment.observer_directory());
    let files = [
        vec![directory.join(observer::FILE)],
        bundle::files(&directory)?,
    ]
    .concat();
    let objects = Objects {
        deployment,
        name: observer_name,
        image,
    };
    manifests.push(objects.write(&files, &objects.observer())?);
    Deployment::prune(&deployment.out, "yaml", &deployment.header(), &manifests)?;

    let build = matches!(deployment.image, Image::Running)
        .then(|| format!("give the cluster the image from `docker build -t {image} image`, and "));
    Ok(format!(
        "there, {}run `kubectl apply --server-side -f .`",
        build.unwrap_or_default()
    ))
}

/// The name of a workload's Service. A pod takes its own host name, `WORKLOAD-0`, for itself, so no Service may end so.
fn service(workload: &str) -> String {
    format!("{workload}-grpc")
}

fn is_claimed(config: &NodeConfig) -> bool {
    config
        .source
        .iter()
        .flat_map(|source| &source.data)
        .any(|data| data.starts_with(CLAIMED))
}

/// The objects that share one name.
struct Objects<'a> {
    deployment: &'a Deployment,
    name: String,
    image: &'a str,
}

impl Objects<'_> {
    /// Writes a manifest of `files` and `workload`.
    fn write(&self, files: &[PathBuf], workload: &str) -> Result<PathBuf> {
        let (mut plain, mut binary, mut secret) = (String::new(), String::new(), String::new());
        for file in files {
            let key = file.file_name().unwrap_or_default().display();
            let encoded = || {
                anyhow::Ok(format!(
                    "  {key}: \"{}\"\n",
                    STANDARD.encode(fs::read(file)?)
                ))
            };
            match file.extension().and_then(|extension| extension.to_str()) {
                Some("toml") => plain += &format!("  {key}: {}\n", block(&disk::read(file)?)),
                Some("pem") => secret += &encoded()?,
                _ => binary += &format!("binaryData:\n{}", encoded()?),
            }
        }
        let mut text = format!(
            "{}{}data:\n{plain}{binary}",
            self.deployment.header(),
            self.head("v1", "ConfigMap")
        );
        if self.deployment.settings.tls {
            text += &format!("---\n{}data:\n{secret}", self.head("v1", "Secret"));
        }
        let path = self.deployment.out.join(format!("{}.yaml", self.name));
        let access = if self.deployment.settings.tls || !binary.is_empty() {
            Access::Owner
        } else {
            Access::Anyone
        };
        disk::write(&path, format!("{text}---\n{workload}"), access)?;
        Ok(path)
    }

    fn head(&self, api: &str, kind: &str) -> String {
        let name = if kind == "Service" {
            service(&self.name)
        } else {
            self.name.clone()
        };
        format!(
            "apiVersion: {api}\nkind: {kind}\nmetadata:\n  name: {name}\n  labels: {}\n",
            self.labels()
        )
    }

    fn labels(&self) -> String {
        let lab = &self.deployment.name;
        format!(
            "{{ app.kubernetes.io/name: dedn, app.kubernetes.io/part-of: \"{lab}\", app.kubernetes.io/instance: {} }}",
            self.name
        )
    }

    fn node(&self, config: &NodeConfig) -> String {
        let (name, path) = (&self.name, format!("{MOUNT}/{CONFIG}"));
        let ports = |field: &str| {
            let metrics = config
                .metrics
                .as_ref()
                .map(|_| format!(", {{ name: metrics, {field}: {} }}", PORT + 1));
            format!(
                "[{{ name: grpc, {field}: {PORT} }}{}]",
                metrics.unwrap_or_default()
            )
        };
        let mut container = format!("            - {{ name: state, mountPath: {STATE} }}\n");
        let mut volumes = String::new();
        if is_claimed(config) {
            container +=
                &format!("            - {{ name: data, mountPath: {CLAIMED}, readOnly: true }}\n");
            volumes = format!(
                "        - {{ name: data, persistentVolumeClaim: {{ claimName: {name}-data }} }}\n"
            );
        }
        container += &format!(
            "          ports: {ports}
          startupProbe: {{ tcpSocket: {{ port: grpc }}, periodSeconds: 2, failureThreshold: 150 }}
          livenessProbe: {{ tcpSocket: {{ port: grpc }}, periodSeconds: 20 }}
          readinessProbe:
            exec: {{ command: {health} }}
            timeoutSeconds: 5
",
            ports = ports("containerPort"),
            health = yaml_list(&["dedn", "health", &path]),
        );
        format!(
            "\
{service}spec:
  clusterIP: None
  # A node is ready once it has a plan, and for that its neighbours must reach it first.
  publishNotReadyAddresses: true
  selector: {labels}
  ports: {ports}
---
{set}  annotations: {{ dedn/node: {node} }}
spec:
  serviceName: {service_name}
{pod}  volumeClaimTemplates:
    - metadata: {{ name: state }}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {{ requests: {{ storage: 1Gi }} }}
",
            service = self.head("v1", "Service"),
            service_name = service(name),
            labels = self.labels(),
            ports = ports("port"),
            set = self.head("apps/v1", "StatefulSet"),
            node = yaml(&config.name),
            pod = self.pod(&self.deployment.arguments(&path), &container, &volumes),
        )
    }

    fn observer(&self) -> String {
        let pod = self.pod(&["observe", &format!("{MOUNT}/{}", observer::FILE)], "", "");
        format!("{}spec:\n{pod}", self.head("apps/v1", "Deployment"))
    }

    /// A workload's one pod. `container` goes on from its volume mounts, and `volumes` from its volumes.
    fn pod(&self, arguments: &[&str], container: &str, volumes: &str) -> String {
        let (name, labels) = (&self.name, self.labels());
        let secret = if self.deployment.settings.tls {
            format!(", {{ secret: {{ name: {name} }} }}")
        } else {
            String::new()
        };
        format!(
            "  replicas: 1
  selector:
    matchLabels: {labels}
  template:
    metadata:
      labels: {labels}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: {NOBODY}
        fsGroup: {NOBODY}
        seccompProfile: {{ type: RuntimeDefault }}
      containers:
        - name: dedn
          image: {image}
          args: {arguments}
          resources: {{ requests: {{ cpu: 10m, memory: 32Mi }} }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {{ drop: [ALL] }}
          volumeMounts:
            - {{ name: config, mountPath: {MOUNT}, readOnly: true }}
{container}      volumes:
        - name: config
          projected:
            defaultMode: 288 # octal 440
            sources: [{{ configMap: {{ name: {name} }} }}{secret}]
{volumes}",
            image = yaml(self.image),
            arguments = yaml_list(arguments),
        )
    }
}

/// A file as a value in a ConfigMap: a readable block, where that is sure to keep every byte.
fn block(text: &str) -> String {
    if !text.chars().all(|c| c == '\n' || (' '..='~').contains(&c))
        || text.starts_with(char::is_whitespace)
    {
        return yaml(text);
    }
    let indented = |line: &str| {
        if line.is_empty() {
            "\n".into()
        } else {
            format!("\n    {line}")
        }
    };
    format!("|{}", text.lines().map(indented).collect::<String>())
}
