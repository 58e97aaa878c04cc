//! Which file an `#INCLUDE` or `#USE` means.

use std::path::Path;

use crate::library::{self, Source};
use crate::session::{Fallible, File, Reported, Session};
use crate::{Diagnostic, Span};

/// What `#USE` brings in.
pub(crate) enum Used {
    File(File),
    BuiltIn(&'static [Source]),
}

/// The file whose text an `#INCLUDE` stands for, or `None` if it names a unit to be used instead.
pub(crate) fn find_included(
    session: &mut Session,
    name: &str,
    span: Span,
) -> Fallible<Option<File>> {
    // The original headers of the built-in libraries describe compiled code that is not here.
    if built_in(name).is_some() && is_library_name(name) {
        return Ok(None);
    }
    let file = session.find(&[name.to_owned()], span)?;
    if file.is_some() || name.ends_with(".module") || built_in(name).is_some() {
        return Ok(file);
    }
    Err(not_found(session, name, "it", span))
}

/// The source of a unit, which a program may name by its compiled form or with no extension.
pub(crate) fn find_used(session: &mut Session, name: &str, span: Span) -> Fallible<Used> {
    if let Some(sources) = built_in(name).filter(|_| is_library_name(name)) {
        return Ok(Used::BuiltIn(sources));
    }
    let stem = name
        .rsplit_once('.')
        .filter(|(_, extension)| is_compiled(extension));
    let names = match stem {
        Some((stem, _)) => vec![format!("{stem}.occ")],
        None if Path::new(name)
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("occ")) =>
        {
            vec![name.to_owned(), format!("{name}.occ")]
        }
        None => vec![format!("{name}.occ"), name.to_owned()],
    };
    // A compiled unit was often kept in a folder of its own, away from its source.
    let bare: Vec<_> = names
        .iter()
        .filter_map(|name| Some(name.rsplit_once(['/', '\\', ':'])?.1.to_owned()))
        .collect();
    let mut found = session.find(&names, span)?;
    if found.is_none() && stem.is_some() && built_in(name).is_none() {
        found = session.find(&bare, span)?;
    }
    match (found, built_in(name)) {
        (Some(file), _) => Ok(Used::File(file)),
        (None, Some(sources)) => Ok(Used::BuiltIn(sources)),
        (None, None) => {
            let subject = if names[0] == name {
                "it".to_owned()
            } else {
                format!("its source, `{}`,", names[0])
            };
            Err(not_found(session, name, &subject, span))
        }
    }
}

fn built_in(name: &str) -> Option<&'static [Source]> {
    library::unit(name.rsplit(['/', '\\']).next().unwrap_or(name))
}

fn is_library_name(name: &str) -> bool {
    let extension = Path::new(name).extension().unwrap_or_default();
    ["lib", "module"]
        .iter()
        .any(|known| extension.eq_ignore_ascii_case(known))
}

/// The toolsets name compiled and linked units by processor type and error mode, as in `.t8h`.
fn is_compiled(extension: &str) -> bool {
    let extension = extension.to_ascii_lowercase();
    let by_target = matches!(
        extension.as_bytes(),
        [
            b't' | b'c',
            b'2'..=b'9' | b'a' | b'b',
            b'h' | b's' | b'u' | b'x'
        ]
    );
    by_target
        || matches!(
            extension.as_str(),
            "tco" | "tce" | "lku" | "lib" | "module" | "tsr" | "o"
        )
}

fn not_found(session: &mut Session, name: &str, subject: &str, span: Span) -> Reported {
    let error = Diagnostic::error(span, format!("cannot find `{name}`"));
    session.report(error.help(format!(
        "{subject} is looked for beside this file, and in each folder given with -I"
    )))
}
