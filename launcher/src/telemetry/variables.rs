//! Reads environment variables by OpenTelemetry's rules.

use percent_encoding::percent_decode_str;

pub(super) type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(super) struct Variables<'a> {
    lookup: Lookup<'a>,
    /// Whole lines, for standard error.
    pub(super) warnings: String,
}

impl<'a> Variables<'a> {
    pub(super) fn new(lookup: Lookup<'a>) -> Self {
        let warnings = String::new();
        Self { lookup, warnings }
    }

    /// An empty variable counts as unset.
    pub(super) fn get(&self, name: &str) -> Option<String> {
        let value = (self.lookup)(name)?.trim().to_owned();
        (!value.is_empty()).then_some(value)
    }

    /// The name and value of the first of these variables that is set.
    pub(super) fn first(&self, names: &[&str]) -> Option<(String, String)> {
        names
            .iter()
            .find_map(|&name| Some((name.into(), self.get(name)?)))
    }

    /// The name and value of a setting's variable: the one for traces, or else the general one.
    pub(super) fn exporter(&self, setting: &str) -> Option<(String, String)> {
        let names = ["TRACES_", ""].map(|signal| format!("OTEL_EXPORTER_OTLP_{signal}{setting}"));
        self.first(&[&names[0], &names[1]])
    }

    pub(super) fn warn(&mut self, message: String) {
        self.warnings += &format!("warning: {message}\n");
    }
}

/// Parses a variable's `key=value,...`. The values may be secrets, so an error does not show them.
pub(super) fn pairs((name, text): (String, String)) -> Result<Vec<(String, String)>, String> {
    let decode = |text: &str| String::from(percent_decode_str(text.trim()).decode_utf8_lossy());
    let pair = |item: &str| {
        let (key, value) = item.split_once('=')?;
        let (key, value) = (decode(key), decode(value));
        let is_clean = !key.is_empty() && !key.chars().chain(value.chars()).any(char::is_control);
        is_clean.then_some((key, value))
    };
    let items = text.split(',').filter(|item| !item.trim().is_empty());
    let pairs: Option<_> = items.map(pair).collect();
    pairs.ok_or(format!("{name} is not a list of key=value"))
}
