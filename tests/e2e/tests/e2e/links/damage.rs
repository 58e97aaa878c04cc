//! Damaged images of the project's own programs, with their checksums put right, given to a node.

use std::sync::mpsc;

use occrun_e2e::{Folder, occrun};
use occrun_node_daemon::job::Job;
use occrun_proto::bytecode::{Image, Program};
use occrun_proto::job::{Load, from_job::Message};

/// The checksum of the body is the last field of the header.
const HEADER: usize = 24;

fn crc32(bytes: &[u8]) -> u32 {
    let step = |crc: u32, _| crc >> 1 ^ (0xEDB8_8320 * (crc & 1));
    let table: Vec<_> = (0..256).map(|byte| (0..8).fold(byte, step)).collect();
    !bytes.iter().fold(!0, |crc: u32, &byte| {
        crc >> 8 ^ table[usize::from(crc as u8 ^ byte)]
    })
}

fn damage(image: &[u8], seed: u64) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mut below = |bound: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 33) as usize % bound
    };
    let mut body = image[HEADER..].to_vec();
    for _ in 0..[1, 1, 2, 4][below(4)] {
        let at = below(body.len());
        match below(8) {
            0 | 1 => body[at] ^= 1 << below(8),
            2 | 3 => body[at] = body[below(body.len())],
            4 => body[at] = below(256) as u8,
            5 => drop(body.remove(at)),
            // A number is stored seven bits to a byte, so this makes one huge.
            _ => drop(body.splice(at..at, vec![0xFF; 1 + below(9)])),
        }
    }
    let (length, checksum) = (
        (body.len() as u64).to_le_bytes(),
        crc32(&body).to_le_bytes(),
    );
    [&image[..12], &length, &checksum, &body].concat()
}

/// Whether a node compiles an image. It must not run one: the verifier does not guard memory.
fn load(image: Vec<u8>) -> Result<(), String> {
    let (sender, answers) = mpsc::channel();
    // SAFETY: the job is never started, so none of its code runs.
    let job = unsafe { Job::spawn(move |message| _ = sender.send(message)) };
    job.send(
        Load {
            nodes: 1,
            threads: 1,
            image,
            ..Load::default()
        }
        .into(),
    );
    match answers.recv().unwrap().message.unwrap() {
        Message::Loaded(_) => Ok(()),
        Message::Aborted(aborted) => Err(aborted.reason),
        other => panic!("the node said {other:?}"),
    }
}

/// `FUZZ_CASES` in the environment sets how many images are tried.
#[test]
fn a_damaged_image_is_refused_or_compiled_without_a_panic() {
    let folder = Folder::new();
    let built = folder.path().join("program.ocb");
    let mut programs = super::programs("tests/programs", "occ");
    programs.extend(super::programs("tests/language/links", "occ"));
    let build = |program| {
        occrun(["build", "-o"])
            .arg(&built)
            .arg(program)
            .run()
            .success();
        Program::decode(&std::fs::read(&built).unwrap())
            .unwrap()
            .image
            .encode()
    };
    let images: Vec<_> = programs.iter().map(build).collect();
    let cases = std::env::var("FUZZ_CASES").map_or(1000, |count| count.parse().unwrap());
    let (mut invalid, mut compiled) = (0, 0);
    for (seed, image) in (0..cases).zip(images.iter().cycle()) {
        let image = damage(image, seed);
        match Image::decode(&image).map(|_| load(image)) {
            Err(error) => invalid += u64::from(error.to_string().contains("is invalid")),
            Ok(Ok(())) => compiled += 1,
            Ok(Err(reason)) => assert!(
                reason.contains("image was refused"),
                "seed {seed}: {reason}"
            ),
        }
    }
    eprintln!("of {cases} images, the verifier refused {invalid}, and {compiled} were compiled");
    assert!(invalid > cases / 20 && compiled > cases / 50);
}
