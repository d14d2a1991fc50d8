//! Both protocols, spoken over pipes as an editor would.

mod editor;
mod lsp;
mod peer;
mod rename;
