//! How far each line of a file is indented.

#[derive(Debug)]
pub(super) struct Lines(Vec<Line>);

#[derive(Debug)]
struct Line {
    start: u32,
    end: u32,
    /// A tab counts as eight, which is enough to compare lines.
    indent: u32,
    /// It is not blank, and no comment or directive.
    is_code: bool,
    is_colon: bool,
}

impl Lines {
    pub(super) fn new(text: &str) -> Self {
        let mut next = 0;
        let line = |line: &str| {
            let start = next;
            next += line.len() as u32 + 1;
            let code = line.trim_start();
            let width = |blank| if blank == '\t' { 8 } else { 1 };
            Line {
                start,
                end: next - 1,
                indent: line[..line.len() - code.len()].chars().map(width).sum(),
                is_code: !code.is_empty()
                    && !["--", "#", "{{{", "}}}"]
                        .iter()
                        .any(|mark| code.starts_with(mark)),
                is_colon: code.starts_with(':'),
            }
        };
        Self(text.split('\n').map(line).collect())
    }

    /// The line that has `offset`, and all after it.
    fn from(&self, offset: u32) -> &[Line] {
        &self.0[self.0.partition_point(|line| line.start <= offset) - 1..]
    }

    /// Where the line that has `offset` starts and ends.
    pub(super) fn line(&self, offset: u32) -> (u32, u32) {
        let line = &self.from(offset)[0];
        (line.start, line.end)
    }

    pub(super) fn indent(&self, offset: u32) -> u32 {
        self.from(offset)[0].indent
    }

    /// An empty line is at least as deep as the code after it, and inside a definition that ends
    /// after it.
    pub(super) fn indent_for_cursor(&self, offset: u32) -> u32 {
        let lines = self.from(offset);
        let next = lines
            .iter()
            .find(|line| line.is_code)
            .filter(|_| !lines[0].is_code);
        lines[0]
            .indent
            .max(next.map_or(0, |next| next.indent + 2 * u32::from(next.is_colon)))
    }

    /// The end of the last line that is indented under the one that has `offset`.
    pub(super) fn block_end(&self, offset: u32) -> u32 {
        let lines = self.from(offset);
        let code = lines[1..].iter().filter(|line| line.is_code);
        code.take_while(|line| line.indent > lines[0].indent)
            .last()
            .unwrap_or(&lines[0])
            .end
    }
}
