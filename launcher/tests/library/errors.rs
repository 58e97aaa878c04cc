//! What stops a job from starting.

use occrun::Error;

use super::*;

#[test]
fn a_compile_error_has_its_line() {
    let cluster = Cluster::in_process();
    let wrong = source("SEQ\n  nobody ! 1");
    let from_job = JobBuilder::from_source(wrong.clone()).output(&cluster);
    for error in [wrong.compile(&cluster).unwrap_err(), from_job.unwrap_err()] {
        assert!(error.to_string().contains("nobody ! 1"));
        let Error::Compile(diagnostics) = error else {
            panic!("{error}");
        };
        assert!(diagnostics[0].is_error() && diagnostics[0].message().contains("nobody"));
        assert_eq!(diagnostics[0].location().unwrap().line, 3);
    }
}

#[test]
fn a_compiled_program_must_be_whole_and_takes_no_settings() {
    let (cluster, bytes) = (Cluster::in_process(), program("SKIP").to_bytes());
    let cut = Source::new("p.ocb", &bytes[..bytes.len() / 2]).compile(&cluster);
    assert!(matches!(cut, Err(Error::Load { .. })));
    let defined = Source::new("p.ocb", bytes)
        .define("N", None)
        .compile(&cluster);
    assert!(matches!(
        defined,
        Err(Error::AlreadyCompiled {
            setting: "define",
            ..
        })
    ));
}

#[test]
fn a_builder_has_the_limits_of_a_file() {
    let new = Cluster::builder;
    let builders = [
        ("local_nodes", new().local_nodes(0)),
        ("threads", new().threads(0)),
        ("ports", new().ports(0..=9)),
        (
            "partition_limit",
            new().partition_limit(Duration::from_millis(1)),
        ),
        ("start_timeout", new().start_timeout(Duration::MAX)),
    ];
    for (setting, builder) in builders {
        assert!(matches!(builder.build(), Err(Error::Config(e)) if e.message().contains(setting)));
    }
}

#[test]
fn a_bad_hosts_file_gives_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cluster.toml");
    let build = || Cluster::builder().hosts_file(&path).build();
    assert!(matches!(build(), Err(Error::Read { .. })));
    std::fs::write(&path, "[[node]]\nlocal = true\nthreads = 0\n").unwrap();
    assert!(matches!(build(), Err(Error::Config(e)) if e.position() == Some((&path, 3))));
}

#[test]
fn local_nodes_need_a_binary_that_exists() {
    let (skip, nodes) = (program("SKIP"), Cluster::builder().local_nodes(1));
    let unnamed = JobBuilder::new(&skip).start(&nodes.clone().build().unwrap());
    assert!(matches!(unnamed, Err(Error::NoNodeBinary { .. })));
    let missing = nodes.node_binary("/no/such/occrun").build().unwrap();
    let missing = JobBuilder::new(&skip).output(&missing);
    assert!(matches!(missing, Err(Error::Unreachable { node, .. }) if node == "node0"));
}

#[test]
fn stored_bytecode_never_runs_in_this_process() {
    let (cluster, stored) = (
        Cluster::in_process(),
        Source::new("p", program("SKIP").to_bytes()),
    );
    let loaded = stored.compile(&cluster).unwrap();
    for job in [JobBuilder::new(&loaded), JobBuilder::from_source(stored)] {
        assert!(matches!(
            job.start(&cluster),
            Err(Error::NoNodeBinary { .. })
        ));
    }
}
