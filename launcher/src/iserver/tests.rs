use std::os::unix::fs::symlink;
use std::sync::Mutex;

use tempfile::TempDir;

use super::*;
use crate::console::{Sink, lock};

#[derive(Default)]
struct Script {
    input: Mutex<Vec<u8>>,
    output: Mutex<Vec<u8>>,
}

impl Console for Script {
    fn read(&self, _: Reading) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut lock(&self.input)))
    }

    fn write(&self, _: Sink, bytes: &[u8]) -> io::Result<()> {
        lock(&self.output).extend(bytes);
        Ok(())
    }
}

/// A server whose working folder is `work`, beside `allowed` and `work2`, which holds `kept`.
fn server() -> (Server, TempDir) {
    server_on(Arc::default())
}

fn server_on(console: Arc<Script>) -> (Server, TempDir) {
    let root = tempfile::tempdir().unwrap();
    let path = |name: &str| root.path().join(name);
    for folder in ["work", "work/inner", "work2", "allowed"] {
        std::fs::create_dir(path(folder)).unwrap();
    }
    std::fs::write(path("work2/kept"), "kept").unwrap();
    let permissions = Permissions {
        working_folder: Some(path("work")),
        folders: vec![path("allowed")],
        ..Permissions::default()
    };
    let grants = Grants::new(permissions, Path::new("p.occ")).unwrap();
    (Server::new(grants, console), root)
}

fn counted(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    [&(bytes.len() as u16).to_le_bytes(), bytes].concat()
}

/// The reply, without its count.
fn call(server: &mut Server, tag: u8, fields: &[&[u8]]) -> Vec<u8> {
    let request = counted([&[tag], &fields.concat()[..]].concat());
    server.serve(&request).split_off(2)
}

fn create(server: &mut Server, name: &str) -> u8 {
    call(server, tag::OPEN, &[&counted(name), &[1, 2]])[0]
}

#[test]
fn no_name_or_link_leads_out_of_the_allowed_folders() {
    let (mut server, root) = server();
    let path = |name: &str| root.path().join(name);
    symlink("../work2", path("work/folder")).unwrap();
    symlink("../work2/kept", path("work/file")).unwrap();
    symlink("../work2/new", path("work/dangling")).unwrap();
    symlink("dangling", path("work/twice")).unwrap();
    symlink("loop", path("work/loop")).unwrap();
    let absolute = path("work2/new");
    let refused = Refusal::NoPrivilege as u8;
    for name in [
        "../work2/kept",
        "inner/../../work2/new",
        absolute.to_str().unwrap(),
        "folder/kept",
        "folder/missing/new",
        "file",
        "dangling",
        "twice",
    ] {
        assert_eq!(create(&mut server, name), refused, "{name}");
        assert_eq!(
            call(&mut server, tag::FILE_EXISTS, &[&counted(name)])[0],
            refused
        );
    }
    for name in ["missing/../../work2/new", "loop", "inner", "nul\0"] {
        assert!(create(&mut server, name) >= Refusal::Failed as u8, "{name}");
    }
    assert_eq!(create(&mut server, "inner/../mine"), 0);
    assert_eq!(create(&mut server, "../allowed/mine"), 0);
    for (old, new) in [
        ("mine", "folder/new"),
        ("folder/kept", "x"),
        ("../work", "../allowed/w"),
    ] {
        assert_eq!(
            call(&mut server, tag::RENAME, &[&counted(old), &counted(new)])[0],
            refused
        );
    }
    assert_eq!(
        call(&mut server, tag::REMOVE, &[&counted("folder/kept")])[0],
        refused
    );
    assert_eq!(call(&mut server, tag::REMOVE, &[&counted("file")])[0], 0);
    assert_eq!(std::fs::read(path("work2/kept")).unwrap(), b"kept");
    assert_eq!(path("work2").read_dir().unwrap().count(), 1);
}

#[test]
fn requests_may_be_cut_anywhere() {
    let request = counted([&[tag::WRITE, 1, 0, 0, 0], &counted("abc")[..]].concat()).repeat(3);
    for size in 1..=request.len() {
        let console = Arc::<Script>::default();
        let (mut server, _root) = server_on(console.clone());
        let replies: Vec<u8> = request
            .chunks(size)
            .flat_map(|part| server.serve(part))
            .collect();
        assert_eq!(replies, [6, 0, 0, 3, 0, 0, 0, 0].repeat(3));
        assert_eq!(*lock(&console.output), b"abcabcabc");
    }
}

#[test]
fn every_malformed_request_gets_one_reply() {
    let (mut server, _root) = server();
    assert_eq!(server.serve(&[0, 0])[2], Refusal::BadParameters as u8);
    for tag in (0..=u8::MAX).filter(|&tag| tag != tag::EXIT) {
        for (filler, length) in [0, 1, 0xFF]
            .into_iter()
            .flat_map(|b| (0..14).map(move |n| (b, n)))
        {
            let reply = call(&mut server, tag, &[&vec![filler; length]]);
            assert!((6..=510).contains(&reply.len()) && reply.len().is_multiple_of(2));
        }
    }
}

#[test]
fn every_kind_of_line_end_is_one_return() {
    let console = Arc::<Script>::default();
    let (mut server, _root) = server_on(console.clone());
    *lock(&console.input) = b"a\nb\r\nc\rd".to_vec();
    let keys: Vec<u8> = (0..7)
        .map(|_| call(&mut server, tag::GET_KEY, &[])[1])
        .collect();
    assert_eq!(keys, b"a\rb\rc\rd");
    assert_eq!(
        call(&mut server, tag::GET_KEY, &[])[0],
        Refusal::EndOfFile as u8
    );
}

#[test]
fn a_text_has_the_same_lines_however_it_was_saved() {
    let (mut server, root) = server();
    // The buffer's end falls inside a line, and between a CR and its LF.
    let long = "x".repeat(300);
    let lines = [&["one", "", &long[..30]][..], &[long.as_str(); 60]].concat();
    for (start, end, last) in [
        ("", "\n", ""),
        ("", "\r", "\r"),
        ("\u{FEFF}", "\r\n", "\r\n"),
        ("", "\r\n", "\r\n\x1A"),
        ("", "\r\n", "\x1A"),
    ] {
        let text = [start, &lines.join(end), last].concat();
        std::fs::write(root.path().join("work/text"), text).unwrap();
        let id = &call(&mut server, tag::OPEN, &[&counted("text"), &[TEXT, 1]])[1..5];
        for line in &lines {
            let reply = call(&mut server, tag::GETS, &[id, &[255, 1]]);
            assert!(reply.starts_with(&[&[0], &counted(line)[..]].concat()));
        }
        let reply = call(&mut server, tag::GETS, &[id, &[255, 1]]);
        assert_eq!(reply[0], Refusal::EndOfFile as u8);
    }
}

#[test]
fn no_failure_becomes_success() {
    let statuses = [SUCCESS, 0, -SUCCESS, 7, 255, 256, -256].map(exit_status);
    assert_eq!(statuses, [0, 0, 1, 7, 255, 1, 1]);
}
