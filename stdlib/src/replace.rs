//! Replaces the contents of a file, and nothing else about it.
//!
//! The new contents go to a temporary file, which is renamed over the old one, so that the change is atomic. If a
//! new file could not keep the old one's links or metadata, the old one is overwritten in place.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// Whether the contents are on the disk before they take the file's name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    Cached,
    Synced,
}

/// Makes or replaces the regular file that `path` leads to. It keeps its links, owner, mode and extended attributes.
pub fn replace_file(path: &Path, data: &[u8], durability: Durability) -> io::Result<()> {
    let old = match path.metadata() {
        Ok(old) if old.is_file() => Some(old),
        Ok(_) => return Err(io::Error::other("not a regular file")),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let fill = |mut file: &File| {
        file.write_all(data)?;
        if durability == Durability::Synced { file.sync_data() } else { Ok(()) }
    };
    let target = follow_links(path)?;
    let Some(old) = old else {
        let new = temporary(&target, &mut OpenOptions::new())?;
        fill(new.as_file())?;
        return Ok(new.persist(target).map(drop)?);
    };
    match substitute(&target, &old) {
        Ok(new) => {
            fill(new.as_file())?;
            // A file that is a mount point cannot be renamed over.
            if new.persist(&target).is_ok() {
                return Ok(());
            }
        }
        // Overwriting would most likely fail half way, and lose the old contents.
        Err(error) if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
            return Err(error);
        }
        Err(_) => {}
    }
    fill(&OpenOptions::new().write(true).truncate(true).open(path)?)
}

/// The end of a chain of symbolic links. Unlike `canonicalize`, this finds one that does not exist.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    /// As in Linux.
    const MAX_LINKS: usize = 40;

    let mut path = std::path::absolute(path)?;
    for _ in 0..=MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// A new file beside `target`.
fn temporary(target: &Path, options: &mut OpenOptions) -> io::Result<NamedTempFile> {
    let create = |path: &Path| options.write(true).create_new(true).open(path);
    tempfile::Builder::new().make_in(target.parent().unwrap_or(target), create)
}

/// An empty file beside `target` that differs from it only in its contents.
#[cfg(unix)]
fn substitute(target: &Path, old: &Metadata) -> io::Result<NamedTempFile> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};

    if old.nlink() != 1 {
        return Err(io::Error::other("its other names would keep the old contents"));
    }
    // Private at first, since whoever opened it before it had its final mode could still read it afterwards.
    let new = temporary(target, OpenOptions::new().mode(0o600))?;
    let made = new.as_file().metadata()?;
    if (made.uid(), made.gid()) != (old.uid(), old.gid()) {
        fchown(new.as_file(), Some(old.uid()), Some(old.gid()))?;
    }
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    copy_attributes(target, new.path())?;
    // Last, since a change of owner clears the set-user-ID bit.
    new.as_file().set_permissions(old.permissions())?;
    Ok(new)
}

#[cfg(not(unix))]
fn substitute(target: &Path, old: &Metadata) -> io::Result<NamedTempFile> {
    let new = temporary(target, &mut OpenOptions::new())?;
    new.as_file().set_permissions(old.permissions())?;
    Ok(new)
}

/// Gives `to` just the extended attributes of `from`. On Linux the access control list is one of them.
#[cfg(any(target_os = "linux", target_os = "macos"))]
fn copy_attributes(from: &Path, to: &Path) -> io::Result<()> {
    use rustix::fs::{XattrFlags, getxattr, listxattr, removexattr, setxattr};

    /// Linux's limit, for a value and for the list of names.
    const MAX_BYTES: usize = 64 << 10;

    let mut room = vec![0; MAX_BYTES];
    let mut names = |path: &Path| -> Vec<Vec<u8>> {
        // A file system that cannot list attributes has none.
        let len = listxattr(path, &mut room[..]).unwrap_or(0);
        room[..len].split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect()
    };
    let (wanted, inherited) = (names(from), names(to));
    for name in inherited.iter().filter(|name| !wanted.contains(name)) {
        removexattr(to, &name[..])?;
    }
    for name in &wanted {
        let len = getxattr(from, &name[..], &mut room[..])?;
        setxattr(to, &name[..], &room[..len], XattrFlags::empty())?;
    }
    Ok(())
}
