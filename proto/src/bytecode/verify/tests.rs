//! Each test breaks one rule at a time in a small sound program.

use crate::bytecode::*;

const SITE: SiteId = SiteId(0);
const ENTRY: FunctionId = FunctionId(0);
/// It has no parameters.
const LEAF: FunctionId = FunctionId(1);
/// It takes the address of the captures.
const PLACEMENT: FunctionId = FunctionId(2);

// The registers of each function.
const ADDRESS: Reg = Reg(0);
const INT: Reg = Reg(1);
const BYTE: Reg = Reg(2);
const REAL: Reg = Reg(3);
const VECTOR: Reg = Reg(4);

fn function(parameters: u32) -> Function {
    Function {
        parameters,
        registers: vec![Type::I64, Type::I32, Type::I8, Type::F64, Type::I32x4],
        locals: 16,
        blocks: vec![Block {
            instructions: Vec::new(),
            terminator: Terminator::Return(Vec::new()),
            poll: None,
            within: None,
            cold: false,
        }],
        ..Function::default()
    }
}

fn sound() -> Program {
    let placement = Placement {
        processor: ProcessorId(1),
        function: PLACEMENT,
        indices: Vec::new(),
        values: Vec::new(),
        ends: vec![End {
            capture: 0,
            direction: Direction::Input,
            extents: Vec::new(),
        }],
    };
    let placed = PlacedPar {
        site: SITE,
        captures: vec![Capture {
            name: "c".into(),
            kind: CaptureKind::Channel,
            rank: 0,
        }],
        keys: Vec::new(),
        variants: vec![Variant {
            key: Vec::new(),
            placements: vec![placement],
        }],
    };
    Program {
        image: Image {
            entry: Some(Entry {
                function: ENTRY,
                channels: Vec::new(),
            }),
            functions: [
                (ENTRY, function(0)),
                (LEAF, function(0)),
                (PLACEMENT, function(1)),
            ]
            .into(),
            placed: [(PlacedParId(0), placed)].into(),
            ..Image::default()
        },
        network: Network::default(),
        sites: vec![Site {
            file: FileId(0),
            start: 0,
            end: 4,
            routine: String::new(),
            inlined_at: None,
        }],
        files: vec![SourceFile {
            name: "p.occ".into(),
            text: "SKIP".into(),
            built_in: false,
        }],
        ownership: None,
        remarks: Vec::new(),
    }
}

fn code(program: &mut Program, id: FunctionId) -> &mut Function {
    program.image.functions.get_mut(&id).unwrap()
}

fn add(program: &mut Program, id: FunctionId, instruction: Instruction) {
    code(program, id).blocks[0].instructions.push(instruction);
}

fn call(function: FunctionId) -> Instruction {
    Instruction::Call {
        function,
        arguments: Vec::new(),
        results: Vec::new(),
        site: SITE,
    }
}

fn par(function: FunctionId) -> Instruction {
    Instruction::Par {
        branches: vec![Branch {
            function,
            replicas: None,
        }],
        prioritised: false,
        site: SITE,
    }
}

#[track_caller]
fn refused(words: &str, change: impl FnOnce(&mut Program)) {
    let mut program = sound();
    assert_eq!(program.verify(), Ok(()));
    change(&mut program);
    let message = program.verify().unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn an_instruction_needs_ids_that_exist_and_registers_of_its_types() {
    use Instruction as I;
    let binary = |op, to| I::Binary {
        op,
        to,
        left: to,
        right: to,
    };
    let cases = [
        (
            "no such register",
            I::Copy {
                to: INT,
                from: Reg(5),
            },
        ),
        (
            "no such local",
            I::Local {
                to: ADDRESS,
                offset: 17,
            },
        ),
        (
            "no such constant",
            I::Constant {
                to: ADDRESS,
                constant: ConstantId(0),
            },
        ),
        ("no such function", call(FunctionId(3))),
        ("wrong number of values", call(PLACEMENT)),
        ("wrong parameters", par(PLACEMENT)),
        (
            "wrong type",
            I::Copy {
                to: INT,
                from: BYTE,
            },
        ),
        (
            "wrong type",
            I::Const {
                to: VECTOR,
                bits: 0,
            },
        ),
        ("wrong type", binary(BinaryOp::Remainder, REAL)),
        ("wrong type", binary(BinaryOp::Divide, VECTOR)),
        ("wrong type", binary(BinaryOp::ShiftLeft, BYTE)),
        (
            "wrong type",
            I::Convert {
                op: Conversion::Narrow,
                to: INT,
                from: BYTE,
            },
        ),
        (
            "wrong type",
            I::Load {
                to: INT,
                address: INT,
                offset: 0,
            },
        ),
        (
            "wrong type",
            I::Intrinsic {
                op: Intrinsic::Sin32,
                to: REAL,
                arguments: vec![REAL],
            },
        ),
        (
            "wrong type",
            I::Input {
                channel: ADDRESS,
                to: VECTOR,
                hold: false,
                site: SITE,
            },
        ),
    ];
    for (words, instruction) in cases {
        refused(words, |program| add(program, ENTRY, instruction));
    }
}

#[test]
fn a_block_must_end_soundly() {
    let switch = |values: &[i64]| Terminator::Switch {
        selector: BYTE,
        cases: values.iter().map(|&value| (value, BlockId(0))).collect(),
        default: BlockId(0),
    };
    let fault = Fault {
        kind: FaultKind::Stop,
        values: vec![INT; 4],
        site: SITE,
    };
    let cases = [
        ("no such block", Terminator::Jump(BlockId(1))),
        ("out of range", switch(&[256])),
        ("repeated", switch(&[1, 2, 1])),
        ("wrong number of values", Terminator::Return(vec![INT])),
        ("too many values", Terminator::Fail(fault)),
    ];
    for (words, terminator) in cases {
        refused(words, |program| {
            code(program, ENTRY).blocks[0].terminator = terminator
        });
    }
}

#[test]
fn a_frame_must_hold_its_parameters_and_channels() {
    refused("no code", |program| code(program, LEAF).blocks.clear());
    refused("has no register", |program| {
        code(program, LEAF).parameters = 6
    });
    refused("is a vector", |program| code(program, LEAF).parameters = 5);
    for (words, offsets) in [
        ("not aligned", [4, 8]),
        ("outside", [0, 16]),
        ("overlap", [8, 8]),
    ] {
        let channel = |offset| ChannelDeclaration {
            name: "c".into(),
            site: SITE,
            offset,
            dimensions: Vec::new(),
        };
        refused(words, |program| {
            code(program, LEAF).channels = offsets.map(channel).into()
        });
    }
}

#[test]
fn calls_neither_recurse_nor_reach_outside_their_frames() {
    let outer = |offset| Instruction::Outer {
        to: ADDRESS,
        offset,
    };
    let cases = [
        ("recursion", par(LEAF), call(ENTRY)),
        ("has outer locals", call(LEAF), outer(0)),
        ("reaches outside", par(LEAF), outer(17)),
        ("only a branch", outer(0), outer(0)),
    ];
    for (words, in_entry, in_leaf) in cases {
        refused(words, |program| {
            add(program, ENTRY, in_entry);
            add(program, LEAF, in_leaf);
        });
    }
}

#[test]
fn the_limits_count_all_that_a_function_starts() {
    refused("limit on workspace", |program| {
        code(program, LEAF).locals = MAX_WORKSPACE_BYTES / 2;
        code(program, ENTRY).locals = MAX_WORKSPACE_BYTES / 2;
        add(program, ENTRY, call(LEAF));
    });
    refused("limit on nested calls", |program| {
        (3..3 + MAX_CALL_DEPTH)
            .map(FunctionId)
            .fold(LEAF, |callee, caller| {
                program.image.functions.insert(caller, function(0));
                add(program, caller, call(callee));
                caller
            });
    });
}

#[test]
fn a_placement_must_match_its_captures() {
    fn placed(program: &mut Program) -> &mut PlacedPar {
        program.image.placed.values_mut().next().unwrap()
    }
    fn placement(program: &mut Program) -> &mut Placement {
        &mut placed(program).variants[0].placements[0]
    }
    refused("not an INT", |program| placed(program).keys.push(0));
    refused("wrong keys", |program| {
        placed(program).variants[0].key.push(0)
    });
    refused("wrong parameters", |program| {
        placement(program).indices.push(0)
    });
    refused("a value is a channel", |program| {
        placement(program).values.push(0)
    });
    refused("no such capture", |program| {
        placement(program).ends[0].capture = 1
    });
    refused("too many subscripts", |program| {
        placement(program).ends[0].extents.push(Extent::ALL)
    });
}

#[test]
fn a_program_must_be_whole() {
    refused("no entry", |program| program.image.entry = None);
    refused("processor 1", |program| {
        _ = program.image.functions.remove(&PLACEMENT)
    });
    refused("outside the source", |program| program.sites[0].end = 5);
    refused("a later site", |program| {
        program.sites[0].inlined_at = Some(SITE)
    });
}
