//! Paths as `file:` URIs, and which paths are one file.

use std::path::{Component, Path, PathBuf};

use url::Url;

/// `None` for any other scheme, or a file on another host.
pub fn to_path(uri: &str) -> Option<PathBuf> {
    Url::parse(uri).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
}

/// A relative path starts at the working directory.
pub fn from_path(path: &Path) -> String {
    let url = std::path::absolute(path).ok().and_then(|path| Url::from_file_path(path).ok());
    url.map_or_else(|| path.display().to_string(), String::from)
}

/// A canonical path, also for a file that does not exist yet.
pub fn canonical(path: &Path) -> PathBuf {
    let mut existing = path.ancestors().filter_map(|above| Some((above.canonicalize().ok()?, above)));
    let real = existing.next().and_then(|(real, above)| Some(real.join(path.strip_prefix(above).ok()?)));
    without_dots(&real.unwrap_or(path.into()))
}

/// `path` without `.` and `..`, with its symbolic links kept, unless that would name another file.
pub fn normalize(path: &Path) -> PathBuf {
    let (short, real) = (without_dots(path), canonical(path));
    if canonical(&short) == real { short } else { real }
}

fn without_dots(path: &Path) -> PathBuf {
    let mut out = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => _ = out.pop(),
            _ => out.push(part),
        }
    }
    out
}
