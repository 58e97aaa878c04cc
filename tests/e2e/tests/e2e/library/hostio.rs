//! Toolset programs, served by the launcher.

use std::time::{SystemTime, UNIX_EPOCH};

use occrun_e2e::{Folder, Occrun, occrun, repository};

/// A command that runs `body` in `folder`, with some variables to hand.
fn toolset(folder: &Folder, body: &str) -> Occrun {
    let program = format!(
        "#INCLUDE \"hostio.inc\"\n#USE \"hostio.lib\"\nPROC main (CHAN OF SP fs, ts)\n  \
         [100]BYTE text :\n  INT n :\n  INT32 m :\n  BYTE key, result :\n  BOOL error :\n  \
         SEQ\n    {}\n:\n",
        body.trim().replace('\n', "\n    ")
    );
    folder.write("main.occ", program);
    occrun(["main.occ"]).current_dir(folder.path())
}

#[test]
fn three_nodes_read_and_write_files_within_the_working_folder() {
    let folder = Folder::new();
    folder.write("work/in.txt", "3\r\nfour\r\n-12\r\n5x\r\n7");
    let squares = |flags: &[&str], output: &str| {
        let command = occrun([repository("tests/hostio/squares.occ")]).args(["--nodes", "3"]);
        let command = command.args(flags).args(["--", "in.txt", output]);
        command.current_dir(folder.path().join("work")).run()
    };
    let read = |name| std::fs::read_to_string(folder.path().join(name));
    assert_eq!(squares(&[], "out.txt").fails(2, &[]).stdout, "done\n");
    assert_eq!(read("work/out.txt").unwrap(), "   9\n 144\n  49\n");

    let refused = squares(&[], "../out.txt").fails(1, &["../out.txt", "--allow-dir"]);
    assert_eq!(refused.stdout, "cannot open: 131\n");
    assert!(read("out.txt").is_err());

    squares(&["--allow-dir", ".."], "../out.txt").fails(2, &[]);
    assert_eq!(read("out.txt").unwrap(), "   9\n 144\n  49\n");
    squares(&["--allow-dir", "absent"], "out.txt").fails(2, &["--allow-dir absent"]);
}

#[test]
fn files() {
    let folder = Folder::new();
    folder.write("sub/found", "");
    let command = occrun([repository("tests/hostio/files.occ")]).current_dir(folder.path());
    command.args(["--env", "SEARCH=none; sub"]).run().success();
    assert_eq!(folder.path().join("bytes").metadata().unwrap().len(), 2000);
}

#[test]
fn the_environment_and_the_shell_are_closed_until_a_flag_opens_them() {
    let folder = Folder::new();
    let body = r#"
so.getenv (fs, ts, "COLOUR", n, text, result)
so.write.string (fs, ts, [text FOR n])
so.write.int (fs, ts, INT result, 4)
so.system (fs, ts, "echo made > made; exit 7", m, result)
so.write.int32 (fs, ts, m, 3)"#;
    let run = |flags: &[&str]| {
        toolset(&folder, body)
            .env("COLOUR", "red")
            .args(flags)
            .run()
    };
    assert_eq!(run(&[]).fails(0, &["--allow-system"]).stdout, " 128 -1");
    assert_eq!(run(&["--env", "COLOUR=a=b"]).success(), "a=b   0 -1");
    assert!(!folder.path().join("made").exists());
    assert_eq!(
        run(&["--env", "COLOUR", "--allow-system"]).success(),
        "red   0  7"
    );
    assert!(folder.path().join("made").exists());
}

#[test]
fn the_keyboard() {
    let body = r#"
so.ask (fs, ts, "Go", "yn", TRUE, TRUE, n)
so.write.int (fs, ts, n, 2)
so.read.line (fs, ts, n, [text FOR 3], result)
so.write.string.nl (fs, ts, [text FOR n])
SEQ i = 0 FOR 4
  SEQ
    so.read.echo.any.int (fs, ts, n, error)
    so.write.hex.int (fs, ts, n, 8)
    so.write.int (fs, ts, INT error, 2)
    so.write.nl (fs, ts)
REAL64 x :
SEQ
  so.read.echo.real64 (fs, ts, x, error)
  so.write.real64 (fs, ts, x, 2, 1)
so.pollkey (fs, ts, key, result)
so.write.int (fs, ts, INT result, 4)"#;
    let folder = Folder::new();
    let typed = toolset(&folder, body).input("?Nax\x7fbcd\r\n-2\n#fF\n%1\n1z\n2.25");
    assert_eq!(
        typed.run().success(),
        "Go (Y,N) ? N 1abc\n-2#FFFFFFFE 0\n#fF#000000FF 0\n%1#80000001 0\n1z#00000001 1\n2.25  2.2 138"
    );
}

#[test]
fn the_command_line_is_parsed() {
    let body = r#"
VAL names IS ["    ", "O   ", "V   ", "VAST"] :
VAL needs IS [spopt.always, spopt.always, spopt.never, spopt.maybe] :
[4]BOOL exists :
[4][2]INT at :
SEQ
  so.parse.command.line (fs, ts, names, needs, exists, at, n, text)
  so.write.string (fs, ts, [text FOR n])
  SEQ i = 0 FOR 4 * (INT (n = 0))
    SEQ
      so.write.int (fs, ts, INT exists[i], 2)
      so.write.string (fs, ts, [text FROM at[i][0] FOR at[i][1]])"#;
    let folder = Folder::new();
    for (arguments, expected) in [
        ("in -o out -v", " 1in 1out 1 0"),
        ("-Vast9 -oout in", " 1in 1out 0 19"),
        ("in -x", "Unknown option -x"),
        ("in -v -V -v-o x", " 1in 1x 1 0"),
        ("in -oa -O b", "Repeated option -O"),
        ("in -o", "Missing parameter for option -O"),
        ("in more", "Unexpected argument more"),
        ("-v", "Missing file name"),
    ] {
        let command = toolset(&folder, body).arg("--").args(arguments.split(' '));
        assert_eq!(command.run().success().trim_end(), expected);
    }
}

#[test]
fn time_and_the_calendar() {
    let body = r#"
VAL []INT32 times IS [0, 951827696, #FFFFFFFF] :
SEQ i = 0 FOR SIZE times
  SEQ
    so.time.to.ascii (times[i], i > 0, i < 2, [text FOR 19])
    so.write.string.nl (fs, ts, [text FOR 19])
INT32 local :
SEQ
  so.time (fs, ts, local, m)
  so.write.int32 (fs, ts, local - m, 0)
  so.write.hex.int32 (fs, ts, m, 8)"#;
    let now = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs()
    };
    let (folder, before) = (Folder::new(), now());
    let output = toolset(&folder, body).env("TZ", "EAST-2").run().success();
    let (dates, time) = output.split_once('#').unwrap();
    assert_eq!(
        dates,
        "00:00:00 01/01/70  \n12:34:56 29/02/2000\n06:28:15 02/07/2106\n7200"
    );
    assert!((before..=now()).contains(&u64::from_str_radix(time, 16).unwrap()));
}

#[test]
fn every_multiplexor_gives_each_user_its_own_replies() {
    let folder = Folder::new();
    for (relay, users) in [
        ("multiplexor (fs, ts, up, down, stop)", 3),
        ("pri.multiplexor (fs, ts, up, down, stop)", 3),
        ("overlapped.multiplexor (fs, ts, up, down, stop, queue)", 3),
        (
            "overlapped.pri.multiplexor (fs, ts, up, down, stop, queue)",
            3,
        ),
        ("buffer (fs, ts, up[0], down[0], stop)", 1),
        ("overlapped.buffer (fs, ts, up[0], down[0], stop)", 1),
    ] {
        let body = format!(
            r#"
[{users}]CHAN OF SP up, down :
CHAN OF BOOL stop :
[2]INT queue :
PAR
  so.{relay}
  SEQ
    PAR i = 0 FOR {users}
      SEQ j = 0 FOR 50
        INT length :
        SEQ
          so.write (down[i], up[i], spid.stdout, ["..." FOR i + 1], length)
          ASSERT (length = (i + 1))
    stop ! TRUE"#
        );
        let output = toolset(&folder, &body).run().success();
        assert_eq!(output.len(), 25 * users * (users + 1), "{relay}");
    }
}

#[test]
fn a_reply_that_was_never_asked_for_is_a_deadlock() {
    let folder = Folder::new();
    let body = "so.write.nl (fs, ts)\nINT16 size :\nfs ? size::text";
    toolset(&folder, body).run().fails(4, &["deadlock"]);
}

#[test]
fn an_error_ends_a_run_that_waits_for_a_key() {
    let folder = Folder::new();
    let body = "TIMER clock :\nPAR\n  so.getkey (fs, ts, key, result)\n  SEQ\n    clock ? n\n    \
                clock ? AFTER n PLUS 50000\n    CAUSEERROR ()";
    let mut command = toolset(&folder, body);
    command.command.stdin(std::process::Stdio::piped());
    command.run().fails(1, &["STOP"]);
}

#[test]
fn streams_reach_files_and_the_keyboard() {
    let body = r#"
#USE "streamio.lib"
CHAN OF KS keys :
CHAN OF SS screen :
CHAN OF BOOL stop :
SEQ
  PAR
    so.scrstream.to.file (fs, ts, screen, "long", result)
    SEQ
      SEQ i = 0 FOR 507
        ss.write.char (screen, 'x')
      ss.beep (screen)
      ss.write.endstream (screen)
  PAR
    so.keystream.from.file (fs, ts, keys, "long", result)
    SEQ i = 0 FOR 509
      SEQ
        ks.read.char (keys, n)
        ASSERT (n = ['x', '*c', ft.terminated][(INT (i > 506)) + (INT (i > 507))])
  ASSERT (result = spr.ok)
  INT last :
  PAR
    so.keystream.from.kbd (fs, ts, keys, stop, 1000)
    SEQ
      ks.read.line (keys, n, text, last)
      stop ! TRUE
      ks.keystream.sink (keys)
  so.write.string (fs, ts, [text FOR n])"#;
    let folder = Folder::new();
    let typed = toolset(&folder, body).input("typed\n");
    assert_eq!(typed.run().success(), "typed");
}

#[test]
fn long_reads_and_writes_keep_their_order_through_a_multiplexor_and_across_nodes() {
    let body = r#"
[1]CHAN OF SP up, down :
CHAN OF BOOL stop :
PLACED PAR
  PROCESSOR 0
    [3]INT queue :
    #IF OVERLAPPED
    so.overlapped.multiplexor (fs, ts, up, down, stop, queue)
    #ELSE
    so.multiplexor (fs, ts, up, down, stop)
    #ENDIF
  PROCESSOR 1
    [400000]BYTE data :
    INT read, written :
    SEQ
      so.read (down[0], up[0], spid.stdin, read, data)
      so.write (down[0], up[0], spid.stdin, [data FOR read], written)
      ASSERT (written = 0)
      so.write (down[0], up[0], spid.stdout, [data FOR read], written)
      ASSERT (written = read)
      stop ! TRUE"#;
    let (folder, mut cases) = (Folder::new(), super::Cases(8));
    for (flags, size) in [
        (["-DOVERLAPPED=TRUE", "--nodes=2"], 20_000),
        (["-DOVERLAPPED=FALSE", "--threads=2"], 507 * 7),
        (["-DOVERLAPPED=TRUE", "--threads=1"], 503 * 3 + 1),
    ] {
        let bytes = Vec::from_iter((0..size).map(|_| cases.bits() as u8));
        let copy = toolset(&folder, body).args(flags).input(bytes.clone());
        assert!(copy.run().fails(0, &[]).bytes == bytes, "{flags:?}");
    }
    let direct = "[400000]BYTE data :\nSEQ\n  so.read (fs, ts, spid.stdin, n, data)\n  \
                  so.write.string (fs, ts, [data FOR n])";
    let bytes = Vec::from_iter((0..399_999).map(|_| cases.bits() as u8));
    let copy = toolset(&folder, direct)
        .args(["--nodes=2"])
        .input(bytes.clone());
    assert!(copy.run().fails(0, &[]).bytes == bytes);
}
