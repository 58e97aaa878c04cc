//! The sample programs give the same output however they are spread.

use std::fs;
use std::path::PathBuf;

use occrun_e2e::{Folder, occrun, repository};

fn five_nodes(folder: &Folder) -> PathBuf {
    let node = |name| format!("[[node]]\nname = \"{name}\"\nlocal = true\n");
    folder.write("cluster.toml", ["a", "b", "c", "d", "e"].map(node).concat())
}

fn all_print_their_output(flags: &[&str]) {
    let files = fs::read_dir(repository("tests/programs")).unwrap();
    let outputs = files.map(|file| file.unwrap().path());
    let outputs: Vec<_> = outputs
        .filter(|path| path.extension().unwrap() == "out")
        .collect();
    assert!(outputs.len() >= 7);
    for (output, threads) in outputs
        .iter()
        .flat_map(|output| [(output, "1"), (output, "2")])
    {
        let input = fs::read(output.with_extension("in")).unwrap_or_default();
        let command = occrun(flags)
            .args(["--threads", threads])
            .arg(output.with_extension("occ"));
        let expected = fs::read_to_string(output).unwrap();
        assert_eq!(
            command.input(input).run().success(),
            expected,
            "{output:?}, {threads}"
        );
    }
}

#[test]
fn in_one_process() {
    all_print_their_output(&[]);
}

#[test]
fn on_two_nodes() {
    all_print_their_output(&["--nodes", "2"]);
}

#[test]
fn on_five_hosts() {
    let folder = Folder::new();
    all_print_their_output(&["--hosts", five_nodes(&folder).to_str().unwrap()]);
}

#[test]
fn an_overflow_is_placed_after_the_output_before_it() {
    let folder = Folder::new();
    let pinned = "[[node]]\nlocal = true\n[[node]]\nlocal = true\nprocessors = [1]\n\
                  [[node]]\nname = \"far\"\nlocal = true\nprocessors = [2]\n";
    let hosts = folder.write("cluster.toml", pinned);
    let factorials = (1..=11).map(|n| format!("factorial {}\n", (1..=n).product::<u32>()));
    let first_eleven: String = factorials.collect();
    for (flags, node) in [
        (&[][..], "local"),
        (&["--hosts", hosts.to_str().unwrap()], "far"),
    ] {
        let run = occrun(flags)
            .arg(repository("tests/programs/overflow.occ"))
            .run();
        let run = run.fails(1, &["overflow", "processor 2", node, "overflow.occ:19"]);
        assert!(run.stdout.starts_with(&first_eleven), "{}", run.stdout);
    }
}

#[test]
fn a_deadlock_exits_4() {
    for flags in [&[][..], &["--nodes", "3"]] {
        let run = occrun(flags)
            .arg(repository("tests/programs/deadlock.occ"))
            .run();
        run.fails(4, &["deadlock"]);
    }
}
