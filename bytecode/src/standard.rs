//! The paths by which diagnostics and debug information name the standard modules.

pub fn path(module: &str) -> String {
    format!("<std>/{module}.pi")
}

/// The standard module at `path`, if it is one.
pub fn module_at(path: &str) -> Option<&str> {
    path.strip_prefix("<std>/")?.strip_suffix(".pi")
}
