//! The built-in libraries as read-only files, since every editor can open a file.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use occrun_compiler::SourceFile;
use tempfile::{NamedTempFile, TempDir};

use super::documents::Key;

/// The folder that they are written to, each when it is first needed.
pub(super) struct Library {
    folder: PathBuf,
    /// Stands in for a cache that cannot be written.
    _temporary: Option<TempDir>,
}

impl Library {
    pub(super) fn new(cache: Option<&Path>) -> Self {
        let name = concat!("occrun/library-", env!("CARGO_PKG_VERSION"));
        let usable = |folder: &PathBuf| {
            fs::create_dir_all(folder).is_ok() && NamedTempFile::new_in(folder).is_ok()
        };
        let cached = cache.map(|cache| cache.join(name)).filter(usable);
        let temporary = cached.is_none().then(TempDir::new).and_then(Result::ok);
        let folder = cached.or_else(|| Some(temporary.as_ref()?.path().to_owned()));
        Self {
            folder: Key::of(&folder.unwrap_or_else(|| name.into()))
                .path()
                .into(),
            _temporary: temporary,
        }
    }

    pub(super) fn contains(&self, key: &Key) -> bool {
        key.path().starts_with(&self.folder)
    }

    pub(super) fn path(&self, source: &SourceFile) -> PathBuf {
        (self.folder).join(source.name.trim_start_matches("<built-in>/"))
    }
}

/// Makes sure that the file has this text. Another server may be doing the same.
pub(super) fn write(path: &Path, text: &str) -> io::Result<()> {
    if fs::read(path).is_ok_and(|saved| saved == text.as_bytes()) {
        return Ok(());
    }
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut file = NamedTempFile::new_in(folder)?;
    file.write_all(text.as_bytes())?;
    (file.as_file()).set_permissions(Permissions::from_mode(0o444))?;
    file.persist(path)?;
    Ok(())
}
