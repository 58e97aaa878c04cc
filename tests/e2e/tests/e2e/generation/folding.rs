//! Constant folding, in the checker and in the optimiser, agrees with native code on every operator,
//! type and edge value: on the bits of each result, and on which operations are invalid.

use std::collections::HashMap;
use std::fmt::Write;

use occrun_e2e::{Folder, occrun, repository};

use super::{Random, seeds};

const INTEGERS: [&str; 5] = ["BYTE", "INT16", "INT32", "INT", "INT64"];
const REALS: [&str; 2] = ["REAL32", "REAL64"];
const ARITHMETIC: [&str; 5] = ["+", "-", "*", "/", "REM"];
const MODULAR: [&str; 6] = ["PLUS", "MINUS", "TIMES", "/\\", "\\/", "><"];
const RELATIONS: [&str; 6] = ["=", "<>", "<", "<=", ">", ">="];

/// Some values of a type, by their bits.
#[derive(Clone)]
struct Values {
    ty: &'static str,
    bits: Vec<u64>,
}

/// An expression of `a` and `b`, to be tried on every pair.
struct Operation {
    text: String,
    a: Values,
    b: Values,
    result: &'static str,
}

/// The integer type that holds a type's bits, and how many they are.
fn carrier(ty: &'static str) -> (&'static str, u32) {
    match ty {
        "BOOL" | "BYTE" => ("BYTE", 8),
        "INT16" => ("INT16", 16),
        "INT64" | "REAL64" => ("INT64", 64),
        _ => ("INT32", 32),
    }
}

fn literal(ty: &'static str, bits: u64) -> String {
    let (carrier, width) = carrier(ty);
    format!("#{:X}({carrier})", bits & u64::MAX >> (64 - width))
}

fn reals(ty: &'static str, numbers: &[f64]) -> Values {
    let bits = |&x: &f64| match ty {
        "REAL32" => (x as f32).to_bits().into(),
        _ => x.to_bits(),
    };
    let bits = numbers.iter().map(bits).collect();
    Values { ty, bits }
}

fn edges(ty: &'static str, random: &mut Random) -> Values {
    let top = 1_u64 << (carrier(ty).1 - 1);
    let some = (random.next() as i64) as f64 / 1e15;
    let bits = match ty {
        "BOOL" => vec![0, 1],
        "REAL32" => return reals(ty, &[0.0, -0.0, 2.0, -3.0, f32::MAX.into(), 1.5e-45, some]),
        "REAL64" => return reals(ty, &[0.0, -0.0, 2.0, -3.0, f64::MAX, 5e-324, some]),
        _ => vec![0, 1, 2, u64::MAX, top - 1, top, random.next()],
    };
    Values { ty, bits }
}

/// The values at which a conversion from this type rounds, or ceases to fit.
fn boundaries(ty: &'static str, random: &mut Random) -> Values {
    let mut values = edges(ty, random);
    let powers = [8, 15, 24, 31, 53, 63].into_iter();
    if REALS.contains(&ty) {
        let near = |power| [-1.0, -0.5, 0.0, 1.0].map(|by| 2_f64.powi(power) + by);
        let numbers = powers.flat_map(near).chain([0.5, 1.5, 2.5, 0.1]);
        let numbers: Vec<f64> = numbers.flat_map(|x| [x, -x]).collect();
        values.bits.extend(reals(ty, &numbers).bits);
    } else if ty != "BOOL" {
        let near = |power: i32| [-1, 0, 1, 3].map(|by| (1_i64 << power).wrapping_add(by));
        let powers = powers.filter(|&power| power < carrier(ty).1 as i32);
        let numbers = powers.flat_map(near).flat_map(|n| [n, n.wrapping_neg()]);
        values.bits.extend(numbers.map(|n| n as u64));
    }
    values
}

fn operations(random: &mut Random) -> Vec<Operation> {
    let types = || ["BOOL"].into_iter().chain(INTEGERS).chain(REALS);
    let mut all = Vec::new();
    let mut add = |text: String, a: &Values, b: Option<&Values>, result| {
        let (ty, bits) = (a.ty, vec![0]);
        let (a, b) = (a.clone(), b.cloned().unwrap_or(Values { ty, bits }));
        all.push(Operation { text, a, b, result });
    };
    for ty in types() {
        let values = edges(ty, random);
        let (operators, relations, prefixes): (Vec<&str>, Vec<&str>, &[&str]) = match ty {
            "BOOL" => (vec!["AND", "OR"], vec!["=", "<>"], &["NOT"]),
            "REAL32" | "REAL64" => (ARITHMETIC.into(), RELATIONS.into(), &["-"]),
            _ => (
                [&ARITHMETIC[..], &MODULAR].concat(),
                [&RELATIONS[..], &["AFTER"]].concat(),
                &["-", "MINUS", "~"],
            ),
        };
        for (operators, result) in [(operators, ty), (relations, "BOOL")] {
            for operator in operators {
                add(format!("a {operator} b"), &values, Some(&values), result);
            }
        }
        // A byte has no sign to change.
        for prefix in prefixes.iter().filter(|&&it| (ty, it) != ("BYTE", "-")) {
            add(format!("{prefix} a"), &values, None, ty);
        }
        let width = carrier(ty).1.into();
        let bits = vec![0, 1, width - 1, width, width + 1, u64::MAX];
        let places = Values { ty: "INT", bits };
        for shift in ["<<", ">>"].iter().filter(|_| INTEGERS.contains(&ty)) {
            add(format!("a {shift} b"), &values, Some(&places), ty);
        }
        let values = boundaries(ty, random);
        for to in types().filter(|&to| to != ty) {
            let roundings: &[&str] = match (ty, to) {
                _ if !REALS.contains(&ty) && !REALS.contains(&to) => &[""],
                ("BOOL", _) | (_, "BOOL") => &[],
                _ => &["ROUND", "TRUNC"],
            };
            for rounding in roundings {
                add(format!("{to} {rounding} a"), &values, None, to);
            }
        }
    }
    all
}

impl Operation {
    fn pairs(&self) -> impl Iterator<Item = (u64, u64)> {
        let with = |&a| self.b.bits.iter().map(move |&b| (a, b));
        self.a.bits.iter().flat_map(with)
    }

    /// Specifications that make `bits` the result for operands that these give the bits of.
    fn specifications(&self, indent: &str, a: &str, b: &str) -> String {
        let lines = [
            format!("VAL {} a RETYPES {a}:", self.a.ty),
            format!("VAL {} b RETYPES {b}:", self.b.ty),
            format!("VAL {} result IS {}:", self.result, self.text),
            format!("VAL {} bits RETYPES result:", carrier(self.result).0),
        ];
        lines.map(|line| format!("{indent}{line}\n")).concat()
    }

    fn of_constants(&self, (a, b): (u64, u64)) -> String {
        self.specifications("  ", &literal(self.a.ty, a), &literal(self.b.ty, b))
    }

    fn of_variables(&self, (a, b): (u64, u64)) -> String {
        let (left, right) = (carrier(self.a.ty).0, carrier(self.b.ty).0);
        let (a, b) = (literal(self.a.ty, a), literal(self.b.ty, b));
        let names = [format!("a.{left}"), format!("b.{right}")];
        let specifications = self.specifications("  ", &names[0], &names[1]);
        format!("  {} := {a}, {b}\n{specifications}", names.join(", "))
    }
}

/// The bits of each valid case, by its number. The operands are read from tables as it runs.
fn natively(folder: &Folder, operations: &[Operation]) -> HashMap<usize, u64> {
    let (mut branches, mut cases) = (String::new(), 0);
    for operation in operations {
        for (name, Values { ty, bits }) in [("left", &operation.a), ("right", &operation.b)] {
            let literals: Vec<String> = bits.iter().map(|&bits| literal(ty, bits)).collect();
            writeln!(branches, "  VAL {name} IS [{}]:", literals.join(", ")).unwrap();
        }
        let (count, columns) = (operation.pairs().count(), operation.b.bits.len());
        let [a, b] = ["left[i /", "right[i REM"].map(|start| format!("{start} {columns}]"));
        let specifications = operation.specifications("    ", &a, &b);
        write!(branches, "  PAR i = 0 FOR {count}\n{specifications}").unwrap();
        writeln!(branches, "    out[{cases} + i] ! INT64 bits").unwrap();
        cases += count;
    }
    let text = repository("tests/programs/text.inc");
    let source = format!(
        "#INCLUDE {text:?}\n[{cases}]CHAN OF INT64 out:\nPAR\n{branches}  WHILE TRUE
    ALT i = 0 FOR {cases}
      INT64 bits:
      out[i] ? bits
        SEQ
          put.number (INT64 i, screen)
          put.line (\"\", bits, screen)\n"
    );
    let program = folder.write("native.occ", source);
    let flags = ["--error-mode", "stop", "--no-optimise", "--threads", "1"];
    let finished = occrun(flags).arg(program).run().fails(1, &[]);
    let parse = |line: &str| {
        let (case, bits) = line.split_once(' ').unwrap();
        (case.parse().unwrap(), bits.parse::<i64>().unwrap() as u64)
    };
    finished.stdout.lines().map(parse).collect()
}

#[test]
fn folding_agrees_with_native_code() {
    for seed in seeds(0..1) {
        let (folder, operations) = (Folder::new(), operations(&mut Random(seed)));
        let results = natively(&folder, &operations);
        let mut constants = String::from("SEQ\n");
        let variables =
            ["BYTE", "INT16", "INT32", "INT64"].map(|ty| format!("{ty} a.{ty}, b.{ty}:\n"));
        let mut variables = variables.concat() + "SEQ\n";
        let mut invalid = Vec::new();
        let cases = operations
            .iter()
            .flat_map(|operation| operation.pairs().map(move |pair| (operation, pair)));
        for (case, (operation, pair)) in cases.enumerate() {
            let Some(&bits) = results.get(&case) else {
                invalid.push(operation.of_constants(pair) + "  SKIP\n");
                continue;
            };
            let (expected, text) = (literal(operation.result, bits), &operation.text);
            let assertion = format!("  ASSERT (bits = {expected}) -- {text} of {pair:X?}\n");
            constants += &(operation.of_constants(pair) + &assertion);
            variables += &(operation.of_variables(pair) + &assertion);
        }
        assert!(results.len() > 4000 && invalid.len() > 500);
        occrun([folder.write("constants.occ", constants)])
            .run()
            .success();
        occrun([folder.write("variables.occ", variables)])
            .run()
            .success();
        for batch in invalid.chunks(occrun_compiler::limits::ERRORS - 1) {
            let program = folder.write("invalid.occ", format!("SEQ\n{}", batch.concat()));
            let said = occrun(["check"]).arg(program).run().fails(3, &[]).stderr;
            let refused = said.lines().filter(|line| line.contains(" result IS "));
            assert_eq!(refused.count(), batch.len(), "{}{said}", batch.concat());
        }
    }
}
