//! The folders that a program may use.
//!
//! A name is checked after every link in it has been followed. Requests are served one at a time,
//! so a program cannot change what a name means between the check and the use.

use std::io;
use std::path::{Path, PathBuf};

/// As many as Linux follows.
const MOST_LINKS: u32 = 40;

/// The working folder, then the others that are allowed. All are canonical.
pub(super) struct Folders(pub(super) Vec<PathBuf>);

impl Folders {
    pub(super) fn working(&self) -> &Path {
        &self.0[0]
    }

    /// The file that opening `name` would reach, or `None` if that is out of bounds.
    pub(super) fn target(&self, name: &Path) -> io::Result<Option<PathBuf>> {
        let path = resolve(&self.working().join(name), MOST_LINKS)?;
        let allowed = self.0.iter().any(|folder| path.starts_with(folder));
        Ok(allowed.then_some(path))
    }

    /// The same for removing or renaming, which act on a last link itself and change its folder.
    pub(super) fn entry(&self, name: &Path) -> io::Result<Option<PathBuf>> {
        let (Some(parent), Some(last)) = (name.parent(), name.file_name()) else {
            return Ok(None);
        };
        Ok(self.target(parent)?.map(|parent| parent.join(last)))
    }
}

/// Like `canonicalize`, but the end of the path, or of a link in it, need not exist.
fn resolve(path: &Path, links: u32) -> io::Result<PathBuf> {
    let error = match path.canonicalize() {
        Ok(path) => return Ok(path),
        Err(error) => error,
    };
    let (Some(parent), Some(last)) = (path.parent(), path.file_name()) else {
        return Err(error);
    };
    let parent = resolve(parent, links)?;
    let path = parent.join(last);
    match path.read_link() {
        Ok(target) if links > 0 && error.kind() == io::ErrorKind::NotFound => {
            resolve(&parent.join(target), links - 1)
        }
        Ok(_) => Err(error),
        Err(_) => Ok(path),
    }
}
