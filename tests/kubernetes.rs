//! How an edit reaches a cluster, and the pods under a real container runtime.

use std::collections::BTreeMap;

use crate::harness::result::assert_plan;
use crate::harness::{RING, Running, Sandbox, eventually, free_port, source_file, tool};

/// The revision in the template of each node's pod.
fn revisions(sandbox: &Sandbox) -> BTreeMap<&'static str, String> {
    let revision = |node| {
        let manifest = sandbox.read(&format!("out/field-{node}.yaml"));
        (
            node,
            manifest.split_once("dedn/files: \"").unwrap().1[..10].to_owned(),
        )
    };
    ["east", "north", "south", "west"].map(revision).into()
}

#[test]
fn an_edit_replaces_the_pods_that_it_touches_and_removes_those_that_are_gone() {
    let sandbox = Sandbox::with(RING);
    let export = "export net.toml --format kubernetes --out out --name field --image x";
    sandbox.ok(export);
    let before = revisions(&sandbox);
    sandbox.write("net.toml", RING.replace("relay", "hub"));
    sandbox.ok(export);
    let after = revisions(&sandbox);
    let same: Vec<&str> = before
        .keys()
        .copied()
        .filter(|node| before[node] == after[node])
        .collect();
    assert_eq!(same, ["south"]);
    assert!(
        sandbox
            .read("out/nodes/hub/node.toml")
            .contains("listen = \"[::]:7400\"")
    );

    let kubectl = sandbox.stub("kubectl", "echo \"$*\"");
    let calls = tool(&format!(
        "env PATH={}:/usr/bin:/bin sh {} -n ours",
        kubectl.parent().unwrap().display(),
        sandbox.path("out/apply.sh").display()
    ));
    let [apply, gone, outdated] = Vec::from_iter(calls.lines())[..] else {
        panic!("{calls}")
    };
    assert_eq!(
        apply,
        "-n ours apply --server-side --force-conflicts -f field-observer.yaml,field-east.yaml,field-hub.yaml,field-north.yaml,field-south.yaml,field-west.yaml"
    );
    assert!(gone.ends_with("part-of=field,app.kubernetes.io/instance notin (field-observer,field-east,field-hub,field-north,field-south,field-west)"), "{gone}");
    assert!(
        after.values().all(|revision| outdated.contains(revision))
            && !outdated.contains(&before["east"])
    );
}

#[test]
fn an_image_for_a_repository_has_a_tag_that_can_be_pushed() {
    let sandbox = Sandbox::with(RING);
    let export = "export net.toml --format kubernetes --out out --repository";
    let said = sandbox.ok(&format!("{export} localhost:5000/lab/dedn"));
    let image = said
        .split_once("docker push ")
        .unwrap()
        .1
        .split(' ')
        .next()
        .unwrap();
    assert!(image.starts_with(concat!(
        "localhost:5000/lab/dedn:",
        env!("CARGO_PKG_VERSION"),
        "-"
    )));
    assert!(
        sandbox
            .read("out/dedn-east.yaml")
            .contains(&format!("image: \"{image}\""))
            && sandbox.path("out/image/root.tar").exists()
    );
    for unfit in ["dedn", "host/dedn:1", "'host/a;b'"] {
        sandbox.fails(&format!("{export} {unfit}"), 2, "with no tag");
    }
}

#[test]
#[ignore = "needs root, podman with netavark and aardvark-dns, and PyYAML"]
fn long_the_pods_plan_under_podman_with_either_version_of_ip() {
    let sandbox = Sandbox::with(RING);
    sandbox.ok("export net.toml --format kubernetes --out out --repository localhost/dedn");
    for subnet in ["10.78.0.0/24", "fd78::/64"] {
        // The namespaces end with the script, and with them all that it has started.
        let result = tool(&format!(
            "unshare --mount --net --pid --fork --mount-proc --kill-child python3 {} {} {subnet}",
            source_file("tests/fixtures/play_pods.py").display(),
            sandbox.path("out").display()
        ));
        assert_plan(
            &sandbox,
            &serde_json::from_str(&result).unwrap(),
            "net.toml",
        );
    }
}

/// A control plane on loopback. It has no kubelet, so its pods are never ready, as with a bad image.
fn control_plane(sandbox: &Sandbox) -> [Running; 3] {
    let [store, peer, api] = [(); 3].map(|()| free_port());
    sandbox.write("tokens.csv", "secret,admin,1,system:masters\n");
    let key = rcgen::KeyPair::generate().unwrap();
    sandbox.write("key.pem", key.serialize_pem() + &key.public_key_pem());
    let kubeconfig = format!(
        "apiVersion: v1\nkind: Config\ncurrent-context: c\ncontexts: [{{name: c, context: {{cluster: c, user: u}}}}]\nusers: [{{name: u, user: {{token: secret}}}}]
clusters: [{{name: c, cluster: {{server: 'https://127.0.0.1:{api}', insecure-skip-tls-verify: true}}}}]\n"
    );
    sandbox.write("kubeconfig", kubeconfig);
    let start = |line: String| {
        let mut words = line.split_whitespace();
        Running::spawn(
            std::process::Command::new(words.next().unwrap())
                .args(words)
                .current_dir(sandbox.path("")),
        )
    };
    let etcd = start(format!(
        "etcd --listen-client-urls http://127.0.0.1:{store} --advertise-client-urls http://127.0.0.1:{store} --listen-peer-urls http://127.0.0.1:{peer}"
    ));
    let server = start(format!(
        "kube-apiserver --etcd-servers http://127.0.0.1:{store} --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port {api}
--endpoint-reconciler-type none --cert-dir certificates --token-auth-file tokens.csv --service-cluster-ip-range 10.0.0.0/24
--service-account-issuer test --service-account-key-file key.pem --service-account-signing-key-file key.pem"
    ));
    eventually("the API server", || {
        start("kubectl --kubeconfig kubeconfig --cache-dir cache get namespace default".into())
            .wait()
            .success()
            .then_some(())
    });
    let controllers = start("kube-controller-manager --kubeconfig kubeconfig --secure-port 0 --leader-elect=false --controllers statefulset,serviceaccount,garbagecollector".into());
    [controllers, server, etcd]
}

#[test]
#[ignore = "needs etcd, kube-apiserver, kube-controller-manager and kubectl, which conda-forge has"]
fn long_a_corrected_image_replaces_the_pods_of_a_real_control_plane() {
    let sandbox = Sandbox::with(RING);
    let _processes = control_plane(&sandbox);
    let directory = sandbox.path("").display().to_string();
    let flags = format!("--kubeconfig {directory}/kubeconfig --cache-dir {directory}/cache");
    for (image, relay) in [
        ("mistyped:1", "relay"),
        ("right:1", "relay"),
        ("right:1", "hub"),
    ] {
        sandbox.write("net.toml", RING.replace("relay", relay));
        sandbox.ok(&format!(
            "export net.toml --format kubernetes --out out --name field --image {image}"
        ));
        tool(&format!("sh {directory}/out/apply.sh {flags}"));
        let mut expected =
            ["east", "north", "south", "west", relay].map(|node| format!("field-{node}-0={image}"));
        expected.sort();
        eventually("the pods", || {
            let pods = tool(&format!(
                "kubectl {flags} get pods -o jsonpath={{range.items[*]}}{{.metadata.name}}={{.spec.containers[0].image}},{{end}}"
            ));
            pods.trim()
                .split_terminator(',')
                .eq(&expected)
                .then_some(())
        });
    }
}
