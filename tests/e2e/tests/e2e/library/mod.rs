//! The built-in libraries, against oracles that share no code with them.

mod course;
mod decimal;
mod hostio;
mod integers;
mod reals;

use occrun_e2e::{Folder, occrun};

/// SplitMix64, so that every run sees the same cases.
struct Cases(u64);

impl Cases {
    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    fn below(&mut self, limit: u64) -> u64 {
        self.bits() % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

/// Runs `body` once for each line of `input`, which it finds in `text`, and gives the lines that it
/// prints. Its hexadecimal fields are also in `ints`, `REAL32S` and `REAL64S`; `put` prints one.
fn for_each_line(body: &str, input: &[String]) -> Vec<String> {
    let body = body.trim().replace('\n', "\n          ");
    let program = format!(
        "#INCLUDE \"course.module\"
PROC main (CHAN OF BYTE keyboard, screen)
  PROC put.64 (VAL INT64 n)
    [16]BYTE digits :
    INT len :
    SEQ
      HEX64TOSTRING (len, digits, n)
      out.string (digits, 17, screen)
  :
  PROC put (VAL INT n)
    put.64 ((INT64 n) /\\ #FFFFFFFF(INT64))
  :
  PROC put.REAL32 (VAL REAL32 x)
    VAL INT bits RETYPES x :
    put (bits)
  :
  PROC put.REAL64 (VAL REAL64 x)
    VAL INT64 bits RETYPES x :
    put.64 (bits)
  :
  SEQ case = 0 FOR {}
    [2000]BYTE line :
    INT length :
    SEQ
      file.in.string (line, length, SIZE line, keyboard)
      VAL text IS [line FOR length] :
      [4]INT64 fields :
      BOOL error :
      SEQ
        SEQ i = 0 FOR SIZE fields
          STRINGTOHEX64 (error, fields[i], [line FROM 17 * i FOR 16])
        VAL [4][2]INT words RETYPES fields :
        VAL [4][2]REAL32 singles RETYPES fields :
        VAL [4]REAL64 REAL64S RETYPES fields :
        VAL REAL32S IS [singles[0][0], singles[1][0]] :
        VAL ints IS [words[0][0], words[1][0], words[2][0], words[3][0]] :
        SEQ
          {body}
        screen ! '*n'
:
",
        input.len()
    );
    let folder = Folder::new();
    let run = occrun([folder.write("oracle.occ", program)]).input(input.join("\n"));
    let lines: Vec<_> = run.run().success().lines().map(String::from).collect();
    assert_eq!(lines.len(), input.len());
    lines
}

fn fields<const N: usize>(rows: &[[u64; N]]) -> Vec<String> {
    let line = |row: &[u64; N]| row.map(|field| format!("{field:016X}")).join(" ");
    rows.iter().map(line).collect()
}

fn numbers(line: &str) -> Vec<u64> {
    let parse = |field| u64::from_str_radix(field, 16).unwrap();
    line.split_whitespace().map(parse).collect()
}

/// The numbers that `body` prints for each row of numbers.
fn evaluate<const N: usize>(body: &str, rows: &[[u64; N]]) -> Vec<([u64; N], Vec<u64>)> {
    let lines = for_each_line(body, &fields(rows));
    let results = lines.iter().map(|line| numbers(line));
    rows.iter().copied().zip(results).collect()
}
