//! The pages that describe the libraries say what is so.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use occrun_compiler::library::{self, Asker, Predefined};
use occrun_e2e::{Folder, binary, occrun, program, repository};

fn page(name: &str) -> String {
    std::fs::read_to_string(repository("docs").join(name)).unwrap()
}

#[test]
fn every_unit_compiles_and_every_routine_has_its_signature_listed() {
    let page = page("libraries.md");
    let mut sources = Vec::new();
    let mut directives = String::new();
    for (unit, parts) in library::UNITS {
        assert!(page.contains(unit), "{unit}");
        sources.extend(*parts);
        let directive = if unit.ends_with(".inc") {
            "INCLUDE"
        } else {
            "USE"
        };
        directives += &format!("#{directive} \"{unit}\"\n");
    }
    let mut signatures = Vec::from_iter(sources.iter().flat_map(|source| source.routines()));
    for name in library::predefined_names() {
        match library::predefined(name, Asker::Library) {
            Some(Predefined::Source(source)) => {
                signatures.extend(source.routines().filter(|(routine, _)| *routine == name));
            }
            _ => assert!(page.contains(&format!(" {name} (")), "{name}"),
        }
    }
    assert!(signatures.len() > 300);
    for (_, signature) in signatures {
        assert!(page.contains(&format!("`{signature}`")), "{signature}");
    }
    let folder = Folder::new();
    let path = folder.write("all.occ", directives + "SKIP\n");
    assert_eq!(occrun(["check"]).arg(path).run().fails(0, &[]).stderr, "");
}

/// Saves each listing under the name in its first line, and runs each command of each transcript.
#[test]
fn the_tutorial_does_as_it_says() {
    let folder = Folder::new();
    // The second machine is this one, behind an `ssh` that only starts a shell.
    let ssh = folder.write("bin/ssh", "#!/bin/sh\nexec sh\n");
    std::fs::set_permissions(ssh, PermissionsExt::from_mode(0o755)).unwrap();
    let folders = [
        &folder.path().join("bin"),
        Path::new(binary()).parent().unwrap(),
    ];
    let [first, second] = folders.map(Path::display);
    let path = format!("{first}:{second}:{}", std::env::var("PATH").unwrap());
    let mut commands = 0;
    for block in page("tutorial.md").split("```").skip(1).step_by(2) {
        let (language, text) = block.split_once('\n').unwrap();
        if language != "console" {
            let text = text.replace("me@lab.example.org", "127.0.0.1");
            folder.write(text.split_whitespace().nth(1).unwrap(), &text);
            continue;
        }
        for exchange in format!("\n{}", text.trim_end()).split("\n$ ").skip(1) {
            let (command, output) = exchange.split_once('\n').unwrap();
            let finished = program("sh", ["-c", command])
                .current_dir(folder.path())
                .env("PATH", &path)
                .env("XDG_CACHE_HOME", folder.path())
                .env("SSH_CONNECTION", "127.0.0.1 1 127.0.0.1 22")
                .run()
                .fails(0, &[]);
            assert!(!finished.stderr.contains("warning"), "{}", finished.stderr);
            assert_eq!(
                finished.stdout,
                format!("{output}\n"),
                "{}",
                finished.stderr
            );
            commands += 1;
        }
    }
    assert!(commands >= 8);
}
