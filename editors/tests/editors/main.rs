//! Both protocols, spoken over pipes as an editor would.

mod breakpoints;
mod capabilities;
mod dap;
mod debugger;
mod editor;
mod links;
mod lsp;
mod peer;
mod ranges;
mod rename;
