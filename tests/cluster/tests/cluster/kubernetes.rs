//! The Kustomize base, without an API server: it is rendered and validated, and its pods are run as
//! containers with their own arguments, variables, mounts, limits, security settings and probes.

use occrun_e2e::{eventually, program, repository};
use serde_json::Value;
use testcontainers::ImageExt;
use testcontainers::runners::SyncRunner;

use crate::docker::{Site, Started, inspect, outcome};
use crate::sh;

fn render() -> String {
    program("kubectl", ["kustomize"])
        .arg(repository("deploy/kubernetes"))
        .run()
        .success()
}

fn object(rendered: &str, kind: &str) -> Value {
    let mut all = rendered
        .split("\n---\n")
        .map(|text| serde_norway::from_str::<Value>(text).unwrap());
    all.find(|object| object["kind"] == kind).unwrap()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Lays out a pod's volume as the kubelet does, and gives its folder in the site.
fn volume(site: &Site, pod: &Value, name: &Value, config_map: &Value) -> &'static str {
    let volume = items(&pod["volumes"])
        .find(|volume| volume["name"] == *name)
        .unwrap();
    if let Some(mode) = volume["secret"]["defaultMode"].as_u64() {
        let (key, group) = (
            site.folder.path().join("keys/cluster.key"),
            &pod["securityContext"]["fsGroup"],
        );
        sh(&format!(
            "chown 0:{group} {0}; chmod {mode:o} {0}",
            key.display()
        ));
        return "keys";
    }
    assert_eq!(volume["configMap"]["name"], config_map["metadata"]["name"]);
    for (file, contents) in config_map["data"].as_object().unwrap() {
        site.folder.write(&format!("config/{file}"), text(contents));
    }
    "config"
}

fn start_pod(site: &Site, workload: &Value, config_map: &Value) -> Started {
    let pod = &workload["spec"]["template"]["spec"];
    let (container, identity) = (&pod["containers"][0], &pod["securityContext"]);
    let (security, limits) = (
        &container["securityContext"],
        &container["resources"]["limits"],
    );
    assert!(container["image"] == "occrun" && container["command"].is_null());
    // Docker applies its default seccomp profile unasked.
    assert_eq!(identity["seccompProfile"]["type"], "RuntimeDefault");
    let cpus: i64 = text(&limits["cpu"]).parse().unwrap();
    let gigabytes: i64 = text(&limits["memory"])
        .strip_suffix("Gi")
        .unwrap()
        .parse()
        .unwrap();
    let mut request = (site
        .container()
        .with_cmd(items(&container["args"]).map(text)))
    .with_user(format!(
        "{}:{}",
        identity["runAsUser"], identity["runAsGroup"]
    ))
    .with_readonly_rootfs(security["readOnlyRootFilesystem"] == true)
    .with_security_opt(format!(
        "no-new-privileges:{}",
        security["allowPrivilegeEscalation"] == false
    ))
    .with_host_config_modifier(move |host| {
        // The Service's name must not be asked for outside, while it has no address.
        host.dns = Some(vec!["127.0.0.1".into()]);
        (host.nano_cpus, host.memory) = (Some(cpus * 1_000_000_000), Some(gigabytes << 30));
    });
    for capability in items(&security["capabilities"]["drop"]) {
        request = request.with_cap_drop(text(capability));
    }
    for variable in items(&container["env"]) {
        request = request.with_env_var(text(&variable["name"]), text(&variable["value"]));
    }
    for mount in items(&container["volumeMounts"]) {
        let folder = volume(site, pod, &mount["name"], config_map);
        request = request.with_mount(site.mount(folder, text(&mount["mountPath"])));
    }
    request.start().unwrap()
}

/// The body at a pod's own address and named port, if the request succeeds.
fn get(pod: &Started, container: &Value, port: &Value, path: &str) -> Option<String> {
    let port = items(&container["ports"])
        .find(|named| named["name"] == *port)
        .unwrap();
    let address = inspect(
        pod,
        "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}",
    );
    let url = format!("http://{address}:{}{path}", port["containerPort"]);
    let inside = program(
        "nsenter",
        ["--net", "--target", &inspect(pod, "{{.State.Pid}}")],
    );
    let response = inside
        .args(["curl", "--noproxy", "*", "--fail", "--silent", &url])
        .run();
    (response.code == Some(0)).then_some(response.stdout)
}

#[test]
#[ignore = "needs Docker, kubectl and promtool"]
fn the_base_fits_the_schemas() {
    let validate = |yaml: String| {
        let folder = occrun_e2e::Folder::new();
        program("kubernetes-validate", ["--strict"])
            .arg(folder.write("all.yaml", yaml))
            .run()
    };
    let report = validate(render()).fails(0, &[]);
    assert_eq!(
        (report.stdout + &report.stderr)
            .matches("passed for resource")
            .count(),
        6
    );
    assert_ne!(
        validate(render().replace("serviceName", "serviceNam")).code,
        Some(0)
    );
}

#[test]
#[ignore = "needs Docker, kubectl and promtool"]
fn the_job_runs_on_the_stateful_set() {
    let (rendered, site) = (render(), Site::new());
    let [set, job, service, config_map] =
        ["StatefulSet", "Job", "Service", "ConfigMap"].map(|kind| object(&rendered, kind));
    let template = &set["spec"]["template"];
    assert_eq!(service["spec"]["selector"], template["metadata"]["labels"]);
    let container = &template["spec"]["containers"][0];

    // The Job starts first, as it may in a cluster, when the Service's name has no address.
    let launcher = start_pod(&site, &job, &config_map);
    let start_daemon = |_| {
        let pod = start_pod(&site, &set, &config_map);
        for probe in ["livenessProbe", "readinessProbe"].map(|name| &container[name]["httpGet"]) {
            eventually("a probe to pass", || {
                get(&pod, container, &probe["port"], text(&probe["path"]))
            });
        }
        // Once it is ready, it joins the Service's name.
        let (network, name, id) = (&site.network, text(&service["metadata"]["name"]), pod.id());
        sh(&format!(
            "docker network disconnect {network} {id}; docker network connect --alias {name} {network} {id}"
        ));
        pod
    };
    let pods: Vec<_> = (0..set["spec"]["replicas"].as_u64().unwrap())
        .map(start_daemon)
        .collect();
    let (status, output, log) = outcome(&launcher);
    assert_eq!(
        (status, output.as_str()),
        (0, "3 processors answered from 3 nodes\n"),
        "{log}"
    );

    let metrics = get(&pods[0], container, &"http".into(), "/metrics").unwrap();
    assert!(
        metrics.contains("\noccrun_jobs_started_total 1\n"),
        "{metrics}"
    );
    program("promtool", ["check", "metrics"])
        .input(metrics)
        .run()
        .success();
    pods[0].stop().unwrap();
    let (status, _, log) = outcome(&pods[0]);
    assert_eq!(status, 0);
    assert!(
        log.lines()
            .all(|line| serde_json::from_str::<Value>(line).is_ok()),
        "{log}"
    );
}
