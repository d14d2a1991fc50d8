//! The two protocols that editors speak.
//!
//! ```text
//! lsp     the language server, on the compiler's index
//! dap     the debug adapter, on the stepper
//! wire    the framing that both use
//! text    offsets as lines and columns
//! uri     paths as URIs
//! ```

pub mod dap;
pub mod limits;
pub mod lsp;
mod text;
mod uri;
mod wire;
