//! How wide a file's tabs are.
//!
//! The manual's tab stops are eight columns apart, but editors save others. Since a component is
//! indented by exactly two columns, the file itself shows which it was written with.

/// The first is taken unless another suits more lines.
const TAB_STOPS: [u32; 3] = [8, 4, 2];

/// The columns from one tab stop to the next.
pub(super) fn tab_stop(text: &str) -> u32 {
    let mut suited = [0_usize; TAB_STOPS.len()];
    if text.contains('\t') {
        let code = text
            .lines()
            .map(|line| line.split("--").next().unwrap_or(line).trim_end());
        let code = code.filter(|line| !line.is_empty());
        for (line, next) in code
            .clone()
            .zip(code.skip(1))
            .filter(|(line, _)| has_components(line))
        {
            for (count, stop) in suited.iter_mut().zip(TAB_STOPS) {
                *count += usize::from(indentation(next, stop) == indentation(line, stop) + 2);
            }
        }
    }
    let best = TAB_STOPS
        .into_iter()
        .zip(suited)
        .rev()
        .max_by_key(|&(_, count)| count);
    best.map_or(TAB_STOPS[0], |(stop, _)| stop)
}

fn has_components(line: &str) -> bool {
    let keyword = line.split_whitespace().next().unwrap_or_default();
    let opens = matches!(
        keyword,
        "SEQ"
            | "PAR"
            | "ALT"
            | "IF"
            | "PRI"
            | "PLACED"
            | "WHILE"
            | "CASE"
            | "VALOF"
            | "PROC"
            | "PROCESSOR"
    );
    opens && !line.ends_with(',')
}

fn indentation(line: &str, stop: u32) -> u32 {
    let blanks = line.bytes().take_while(|byte| matches!(byte, b' ' | b'\t'));
    blanks.fold(0, |column, blank| {
        if blank == b'\t' {
            (column / stop + 1) * stop
        } else {
            column + 1
        }
    })
}
