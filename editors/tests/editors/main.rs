//! Both protocols, spoken over pipes as an editor would.

mod breakpoints;
mod dap;
mod debugger;
mod editor;
mod lsp;
mod peer;
mod rename;
