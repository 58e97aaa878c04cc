//! Holds the stored types to the rules for growing them, which `bytecode/mod.rs` states.
//!
//! `tests/formats/schema-N.txt` lists each field and variant of version N, and `NAME-N.ocb` is a
//! sample of it. Once a version is released, neither is written again. The end-to-end tests run the
//! samples, which checks their meaning.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use occrun_proto::bytecode::{self as code, DecodeError, FORMAT_VERSION, Program};
use rmpv::Value;
use serde_reflection::{
    ContainerFormat, Format, Named, Registry, Tracer, TracerConfig, VariantFormat,
};

const HEADER_BYTES: usize = 24;

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/formats")
}

/// The contents of each sample of a version.
fn samples(version: u32) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> = fs::read_dir(folder())
        .unwrap()
        .map(|it| it.unwrap().path())
        .collect();
    paths.retain(|path| path.to_string_lossy().ends_with(&format!("-{version}.ocb")));
    paths.sort();
    assert!(!paths.is_empty(), "version {version} has no sample");
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

fn stored_schema(version: u32) -> BTreeSet<String> {
    let text = fs::read_to_string(folder().join(format!("schema-{version}.txt")));
    text.unwrap_or_default().lines().map(String::from).collect()
}

/// The types that a program is made of.
fn registry() -> Registry {
    let mut tracer = Tracer::new(TracerConfig::default());
    macro_rules! trace {
        ($($name:ident)*) => {$(tracer.trace_simple_type::<code::$name>().unwrap();)*};
    }
    trace! {
        BinaryOp CaptureKind Channels CheckedOp Comparison ConsoleChannel Conversion Direction
        ErrorMode FaultKind Instruction Intrinsic Operator Start Term Terminator Type UnaryOp Program
    }
    tracer
        .trace_simple_type::<code::kernel::Operation>()
        .unwrap();
    tracer.trace_simple_type::<code::kernel::Rule>().unwrap();
    tracer.registry().expect("each enum is in the list above")
}

fn show(format: &Format) -> String {
    match format {
        Format::TypeName(name) => name.clone(),
        Format::Option(item) => format!("Option<{}>", show(item)),
        Format::Seq(item) => format!("[{}]", show(item)),
        Format::Map { key, value } => format!("{{{}: {}}}", show(key), show(value)),
        Format::Tuple(items) => format!("({})", Vec::from_iter(items.iter().map(show)).join(", ")),
        Format::TupleArray { content, size } => {
            show(&Format::Tuple(vec![(**content).clone(); *size]))
        }
        primitive => format!("{primitive:?}").to_lowercase(),
    }
}

/// The forms that a type's values take: each variant of an enum, or the type itself.
fn forms(name: &str, container: &ContainerFormat) -> Vec<(String, VariantFormat)> {
    let whole = match container.clone() {
        ContainerFormat::UnitStruct => VariantFormat::Unit,
        ContainerFormat::NewTypeStruct(item) => VariantFormat::NewType(item),
        ContainerFormat::TupleStruct(items) => VariantFormat::Tuple(items),
        ContainerFormat::Struct(fields) => VariantFormat::Struct(fields),
        ContainerFormat::Enum(variants) => {
            let form = |variant: Named<_>| (format!("{name}::{}", variant.name), variant.value);
            return variants.into_values().map(form).collect();
        }
    };
    vec![(name.to_owned(), whole)]
}

/// A line for each field, and for each form that has no named fields.
fn schema(registry: &Registry) -> BTreeSet<String> {
    let forms = registry
        .iter()
        .flat_map(|(name, container)| forms(name, container));
    let lines = forms.flat_map(|(name, form)| match form {
        VariantFormat::NewType(item) => vec![format!("{name} {}", show(&item))],
        VariantFormat::Tuple(items) => vec![format!("{name} {}", show(&Format::Tuple(items)))],
        VariantFormat::Struct(fields) => {
            let line = |field: &Named<_>| format!("{name}.{} {}", field.name, show(&field.value));
            fields.iter().map(line).collect()
        }
        _ => vec![name],
    });
    lines.collect()
}

/// Adds the name of each form that occurs in a value.
fn collect_forms(
    registry: &Registry,
    format: &Format,
    value: &Value,
    found: &mut BTreeSet<String>,
) {
    let mut visit = |format, value| collect_forms(registry, format, value, found);
    match (format, value) {
        (_, Value::Nil) => {}
        (Format::Option(item), _) => visit(item, value),
        (Format::Seq(item), Value::Array(items)) => items.iter().for_each(|it| visit(item, it)),
        (Format::Map { value, .. }, Value::Map(items)) => {
            items.iter().for_each(|it| visit(value, &it.1))
        }
        (Format::TypeName(name), _) => {
            let (name_of_form, contents) = match (&registry[name], value) {
                (ContainerFormat::Enum(_), Value::Map(one)) => {
                    (format!("{name}::{}", one[0].0.as_str().unwrap()), &one[0].1)
                }
                (ContainerFormat::Enum(_), _) => {
                    (format!("{name}::{}", value.as_str().unwrap()), value)
                }
                _ => (name.clone(), value),
            };
            let mut forms = forms(name, &registry[name]).into_iter();
            match forms.find(|form| form.0 == name_of_form).unwrap().1 {
                VariantFormat::NewType(item) => collect_forms(registry, &item, contents, found),
                VariantFormat::Struct(fields) => {
                    for field in fields {
                        collect_forms(
                            registry,
                            &field.value,
                            &contents[field.name.as_str()],
                            found,
                        );
                    }
                }
                _ => {}
            }
            found.insert(name_of_form);
        }
        _ => {}
    }
}

/// The forms in a version's schema whose lines are `wanted`, and which no sample of those versions has.
fn unsampled(
    schema: u32,
    versions: std::ops::RangeInclusive<u32>,
    wanted: impl Fn(&str) -> bool,
) -> BTreeSet<String> {
    let (registry, mut found) = (registry(), BTreeSet::new());
    for sample in versions.flat_map(samples) {
        let bytes = Program::decode(&sample).unwrap().encode();
        let value = rmpv::decode::read_value(&mut &bytes[HEADER_BYTES..]).unwrap();
        collect_forms(
            &registry,
            &Format::TypeName("Program".into()),
            &value,
            &mut found,
        );
    }
    let lines = stored_schema(schema)
        .into_iter()
        .filter(|line| wanted(line));
    let forms: BTreeSet<_> = lines
        .map(|line| line.split(['.', ' ']).next().unwrap().to_owned())
        .collect();
    assert!(!forms.is_empty());
    &forms - &found
}

#[test]
fn nothing_stored_is_removed_renamed_or_retyped() {
    let current = schema(&registry());
    for version in 2..=FORMAT_VERSION {
        let lost = &stored_schema(version) - &current;
        assert!(lost.is_empty(), "files of version {version} have {lost:#?}");
    }
}

#[test]
fn whatever_is_stored_is_in_the_schema_of_this_version() {
    let current = schema(&registry());
    let new = &current - &stored_schema(FORMAT_VERSION);
    if !new.is_empty() {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("schema.txt");
        fs::write(
            &path,
            String::from_iter(current.iter().map(|line| format!("{line}\n"))),
        )
        .unwrap();
        panic!(
            "version {FORMAT_VERSION} does not have {new:#?}\nRaise FORMAT_VERSION if that version \
             is released, copy {} to tests/formats/schema-VERSION.txt, and add a sample.",
            path.display()
        );
    }
}

/// Whether a line of the schema is of an instruction that version 1 lacks.
fn is_new_in_version_2(line: &str) -> bool {
    let names = ["Settle", "IsLink", "Expect", "Kernel"];
    (names.iter()).any(|name| line.starts_with(&format!("Instruction::{name}")))
}

/// So a new field with no default stops some sample from opening.
#[test]
fn each_form_that_can_gain_a_field_is_in_a_sample() {
    let missing = unsampled(FORMAT_VERSION, 2..=FORMAT_VERSION, |line| {
        line.contains('.')
    });
    assert!(missing.is_empty(), "{missing:?}");
}

/// No compiler has emitted the one that is missing.
#[test]
fn the_samples_of_versions_1_and_2_use_every_instruction() {
    let kinds =
        "Instruction Terminator Intrinsic UnaryOp BinaryOp CheckedOp Comparison Conversion Type";
    let is_code = |line: &str| {
        let mut kinds = kinds.split(' ');
        kinds.any(|kind| line.starts_with(&format!("{kind}::")))
    };
    for version in [1, 2] {
        let missing = unsampled(2, version..=version, |line| {
            is_code(line) && (version > 1 || !is_new_in_version_2(line))
        });
        assert_eq!(
            Vec::from_iter(missing),
            ["BinaryOp::ShiftRightSigned"],
            "version {version}"
        );
    }
}

#[test]
fn every_sample_opens_and_is_the_same_when_written_again() {
    for version in 1..=FORMAT_VERSION {
        for sample in samples(version) {
            assert_eq!(sample[8..12], version.to_le_bytes());
            let program = Program::decode(&sample).unwrap();
            assert_eq!(program.ownership.is_some(), version > 1);
            assert!(Program::decode(&program.encode()).unwrap() == program);
            assert!(code::Image::decode(&program.image.encode()).unwrap() == program.image);
        }
    }
}

#[test]
fn a_newer_file_is_refused_with_its_version() {
    let (mut bytes, newer) = (samples(FORMAT_VERSION).remove(0), FORMAT_VERSION + 1);
    bytes[8..12].copy_from_slice(&newer.to_le_bytes());
    let error = Program::decode(&bytes).unwrap_err();
    assert_eq!(error, DecodeError::Version(newer));
    assert!(error.to_string().contains(&format!("version {newer}")));
}

/// A file with this body, and a header that vouches for it.
fn with_body(sample: &[u8], body: &[u8]) -> Vec<u8> {
    let (length, checksum) = (body.len() as u64, crc32fast::hash(body));
    [
        &sample[..12],
        &length.to_le_bytes(),
        &checksum.to_le_bytes(),
        body,
    ]
    .concat()
}

#[test]
fn damage_that_the_checksum_misses_causes_no_panic() {
    for version in 1..=FORMAT_VERSION {
        let sample = samples(version).into_iter().min_by_key(Vec::len).unwrap();
        let body = &sample[HEADER_BYTES..];
        let (mut malformed, mut invalid) = (0, 0);
        for at in 0..body.len() {
            assert!(Program::decode(&with_body(&sample, &body[..at])).is_err());
            // 0xDD starts a MessagePack array whose length is the next four bytes.
            for byte in [body[at] ^ 1, 0x7F, 0xDD, 0xFF] {
                let mut body = body.to_vec();
                body[at] = byte;
                match Program::decode(&with_body(&sample, &body)) {
                    Err(DecodeError::Invalid(_)) => invalid += 1,
                    Err(_) => malformed += 1,
                    Ok(_) => {}
                }
            }
        }
        assert!(malformed > 0 && invalid > 0);
        assert!(Program::decode(&with_body(&sample, &[body, &[0]].concat())).is_err());
        // A field of no known name, whose value is arrays nested a million deep.
        let nested = [&b"\x81\xA1x"[..], &[0x91; 1 << 20]].concat();
        assert!(Program::decode(&with_body(&sample, &nested)).is_err());
    }
}
