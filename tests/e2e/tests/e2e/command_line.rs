//! Flags, cluster files, and the commands that run no job.

use std::fs;

use occrun_e2e::{Finished, Folder, occrun, repository};

const TWO_NODES: &str =
    "threads = 2\n[[node]]\nlocal = true\n[[node]]\nlocal = true\nthreads = 3\n";

fn shape_on(hosts: impl AsRef<[u8]>, name: &str) -> Finished {
    let folder = Folder::new();
    let command = occrun(["--hosts"]).arg(folder.write(name, hosts));
    command.arg(repository("tests/faults/shape.occ")).run()
}

#[test]
fn a_mistake_in_a_cluster_file_names_its_key_and_line() {
    let node = "[[node]]\nname = \"a\"\nlocal = true\n";
    let cases = [
        ("threds = 2", "unknown key `threds`", 4),
        ("threads = \"many\"", "`threads`", 4),
        ("threads = 0", "`threads`", 4),
        ("threads = true", "`threads`", 4),
        ("processors = [1,\n\"9-3\"]", "`processors`", 5),
        ("ports = \"70000\"", "`ports`", 4),
        ("ssh = \"b\"", "exactly one of", 1),
        ("local = true", "duplicate key `local`", 4),
        ("threads 2", "expected", 4),
        ("[[node]]\nname = \"b\"", "exactly one of", 4),
        ("[[node]]\nlocal = \"yes\"", "`local`", 5),
        (
            "[[node]]\nlocal = true\nname = \"a\"",
            "two nodes are named `a`",
            6,
        ),
        ("[[node]]\naddress = \"b:port\"", "`address`", 5),
        ("[[node]]\nssh = \"-oProxyCommand=x\"", "`ssh`", 5),
        (
            "processors = [\"1-5\"]\n[[node]]\nlocal = true\nprocessors = [4]",
            "processor 4",
            7,
        ),
        ("[[node]]\nlocal = true\nname = \"\"", "`name`", 6),
        ("[[group]]\ncount = 2", "`dns`", 4),
        ("[[group]]\ndns = \"b\"\ncount = 0", "`count`", 6),
        ("[group]\ndns = \"b\"", "write [[group]]", 4),
        ("[[nodes]]\nlocal = true", "unknown key `nodes`", 4),
    ];
    for (more, words, line) in cases {
        let place = format!("cluster.toml:{line}\n");
        shape_on(format!("{node}{more}\n"), "cluster.toml").fails(2, &[words, &place]);
    }
    let too_short = format!("\npartition_limit = \"1ms\"\n{node}");
    shape_on(too_short, "cluster.toml").fails(2, &["`partition_limit`", "cluster.toml:2"]);
    shape_on("", "cluster.toml").fails(2, &["no [[node]]"]);
    shape_on("[[node]]\naddress = \"127.0.0.1\"", "cluster.toml").fails(2, &["key_file"]);
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let folder = Folder::new();
    let hosts = folder.write("cluster.toml", TWO_NODES);
    let run = || {
        occrun(["--hosts"])
            .arg(&hosts)
            .arg(repository("tests/faults/shape.occ"))
    };
    let with_variable = |value| run().env("OCCRUN_THREADS", value);
    // Kubernetes sets this one.
    let unrelated = run().env("OCCRUN_PORT", "udp://x:7400");
    assert_eq!(unrelated.run().success(), "nodes 2\nthreads 5\n");
    assert_eq!(with_variable("4").run().success(), "nodes 2\nthreads 8\n");
    assert_eq!(
        with_variable("4").arg("--threads=1").run().success(),
        "nodes 2\nthreads 2\n"
    );
    with_variable("lots").run().fails(2, &["OCCRUN_THREADS"]);
}

#[test]
fn hosts_files_are_read_as_people_save_them() {
    let hostfile = "localhost slots=2\n127.0.0.1:3\n";
    for (name, clean) in [("CLUSTER.TOML", TWO_NODES), ("my hosts/lab", hostfile)] {
        let windows = clean.replace('\n', "\r\n");
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        let saved = [
            format!("\u{feff}{windows}").into_bytes(),
            clean.replace('\n', "\r").into(),
            clean.replace(' ', "\t").trim_end().into(),
            utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
            utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes),
            utf16(clean, u16::to_le_bytes),
            [b"# Z\xfcrich \x10\x81\n", windows.as_bytes(), b"\x1a junk"].concat(),
            format!("{{{{{{ lab\n\x0c\n  --{{{{{{ nodes\n{clean}--}}}}}}\n}}}}}}\n").into(),
        ];
        for bytes in saved {
            let folder = Folder::new();
            let command = occrun(["plan", "--hosts"]).arg(folder.write(name, &bytes));
            let plan = command.arg(repository("tests/faults/shape.occ")).run();
            assert!(plan.success().contains("processors: 5,"), "{bytes:?}");
        }
        assert_eq!(shape_on(clean, name).success(), "nodes 2\nthreads 5\n");
    }
}

#[test]
fn what_only_looks_right_in_a_hosts_file_is_named() {
    for (name, text, cause) in [
        ("a.toml", "[[node]]\nname = “a”", "curly quote"),
        ("a.toml", "[[node]]\n\u{a0}local = true", "no-break space"),
        ("a.toml", "[[node]]\nssh = \"a\u{200b}\"", "invisible"),
        ("a.toml", "[[node]]\nports = \"7401–7404\"", "dash"),
        ("a.toml", "\nkey_file = \"keys\\cluster.key\"", "write `/`"),
        ("hosts", "localhost\n“localhost” slots=2", "curly quote"),
    ] {
        shape_on(text, name).fails(2, &[cause, &format!("{name}:2")]);
    }
    shape_on(b"\x7fELF\x02\0\0\0\x01", "hosts").fails(2, &["not a cluster.toml or a hostfile"]);
}

#[test]
fn a_bad_command_line_exits_2() {
    let farm = repository("tests/programs/farm.occ");
    for flags in [
        ["--nodes", "0"],
        ["--timeout", "soon"],
        ["--nodes=2", "--slurm"],
    ] {
        occrun(flags).arg(&farm).run().fails(2, &[flags[1]]);
    }
    occrun(["missing.occ"])
        .run()
        .fails(2, &["cannot read missing.occ"]);
    let mut outside = occrun(["--slurm"]).arg(&farm);
    outside.command.env_remove("SLURM_JOB_CPUS_PER_NODE");
    outside.run().fails(2, &["sbatch"]);
}

#[test]
fn flags_may_stand_before_a_command() {
    let status = occrun(["-v", "--nodes", "2", "status", "--threads=3"]).run();
    assert_eq!(status.success().matches(" up\n").count(), 2);
}

#[test]
fn a_compile_error_exits_3_with_its_line() {
    let folder = Folder::new();
    let program = folder.write("bad.occ", "SEQ\n  x := 1\n");
    for flags in [&["check"][..], &["plan"], &["--nodes", "2"], &[]] {
        let run = occrun(flags)
            .arg(&program)
            .run()
            .fails(3, &["bad.occ:2", "x := 1"]);
        assert_eq!(run.stdout, "");
    }
    let json = occrun(["check", "--message-format=json"])
        .arg(&program)
        .run()
        .fails(3, &[]);
    let message: serde_json::Value = serde_json::from_str(&json.stderr).unwrap();
    assert_eq!(message["labels"][0]["line"], 2);
}

#[test]
fn a_built_program_runs_anywhere_unless_it_is_damaged() {
    let folder = Folder::new();
    let in_folder = |flags: &[&str]| occrun(flags).current_dir(folder.path());
    in_folder(&["build"])
        .arg(repository("tests/programs/heat.occ"))
        .run()
        .success();
    let expected = fs::read_to_string(repository("tests/programs/heat.out")).unwrap();
    assert_eq!(
        in_folder(&["--nodes", "3", "heat.ocb"]).run().success(),
        expected
    );
    in_folder(&["build", "heat.ocb"])
        .run()
        .fails(2, &["the program itself"]);

    let mut bytes = fs::read(folder.path().join("heat.ocb")).unwrap();
    folder.write("short.ocb", &bytes[..bytes.len() / 2]);
    in_folder(&["short.ocb"])
        .run()
        .fails(3, &["short.ocb", "cut short"]);
    bytes[100] ^= 1;
    folder.write("flipped.ocb", &bytes);
    in_folder(&["flipped.ocb"])
        .run()
        .fails(3, &["flipped.ocb", "damaged"]);
}

#[test]
fn the_plan_shows_processors_nodes_links_and_images() {
    let folder = Folder::new();
    let pinned = "[[node]]\nname = \"head\"\nlocal = true\nthreads = 1\nprocessors = [0]\n\
                  [[node]]\nname = \"rest\"\nssh = \"x\"\nthreads = 4\nprocessors = [\"1-99\"]\n";
    let command = occrun(["plan", "--hosts"]).arg(folder.write("cluster.toml", pinned));
    let plan = command
        .arg(repository("tests/programs/farm.occ"))
        .run()
        .success();
    let row = |first: &str| {
        let line = plan.lines().find(|line| line.starts_with(first)).unwrap();
        line.split_whitespace().collect::<Vec<_>>()
    };
    assert!(
        matches!(row("head")[..], [_, "1", _, "bytes", "0"]),
        "{plan}"
    );
    assert!(
        matches!(row("rest")[..], [_, "4", _, "bytes", "1-4"]),
        "{plan}"
    );
    assert_eq!(
        row("task[2]")[1..].join(" "),
        "processor 0 on head processor 3 on rest"
    );
    assert!(plan.ends_with("processors: 5, links: 9, links between nodes: 8\n"));
}

#[test]
fn version_completions_and_manual() {
    assert!(
        occrun(["--version"])
            .run()
            .success()
            .contains(env!("CARGO_PKG_VERSION"))
    );
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            occrun(["completions", shell])
                .run()
                .success()
                .contains("max-memory")
        );
    }
    let manual = occrun(["man"]).run().success();
    assert!(manual.contains(".TH occrun 1") && manual.contains("deadlock"));
}
