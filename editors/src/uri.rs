//! Paths as `file:` URIs, and which paths are one file.

use std::path::{Component, Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// `None` for any other scheme, or a file on another host.
pub fn to_path(uri: &str) -> Option<PathBuf> {
    let rest = uri.strip_prefix("file:")?;
    let rest = rest.strip_prefix("//").map_or(rest, |rest| rest.strip_prefix("localhost").unwrap_or(rest));
    let path = percent_decode_str(rest).decode_utf8_lossy();
    let relative = path.strip_prefix('/')?;
    Some(if cfg!(windows) { relative.into() } else { (*path).into() })
}

pub fn from_path(path: &Path) -> String {
    let path = path.to_string_lossy();
    let path = if cfg!(windows) { format!("/{}", path.replace('\\', "/")).into() } else { path };
    format!("file://{}", utf8_percent_encode(&path, ESCAPED))
}

/// The same for every way of naming a file, even one that is yet to be saved.
pub fn identity(path: &Path) -> PathBuf {
    let mut existing = path.ancestors().filter_map(|above| Some((above.canonicalize().ok()?, above)));
    let real = existing.next().and_then(|(real, above)| Some(real.join(path.strip_prefix(above).ok()?)));
    without_dots(&real.unwrap_or(path.into()))
}

/// `path` without `.` and `..`, and still through its links, unless that would make it another file.
pub fn tidy(path: &Path) -> PathBuf {
    let (tidy, real) = (without_dots(path), identity(path));
    if identity(&tidy) == real { tidy } else { real }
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
