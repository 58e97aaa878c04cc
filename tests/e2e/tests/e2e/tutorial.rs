//! The tutorial says what is so.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use occrun_e2e::{Folder, binary, program, repository};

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
    let page = std::fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    for block in page.split("```").skip(1).step_by(2) {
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
