//! Cranelift, and the memory that holds one module's code.
//!
//! Code is written to fresh pages, which then become executable and are never written again.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{Function, Signature};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{ArenaMemoryProvider, BranchProtection, JITBuilder, JITMemoryProvider, JITModule};
use cranelift_module::{FuncId, Linkage, Module};

use crate::limits::MAX_NATIVE_BYTES;

/// Bytes of the thread's stack that one function may take.
pub const MAX_FRAME: usize = 16 << 10;

pub struct Backend {
    module: ManuallyDrop<JITModule>,
    context: Context,
    functions: usize,
}

impl Backend {
    /// `None` if Cranelift cannot compile for this processor, or the system forbids executable memory.
    pub fn new() -> Option<Self> {
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", "speed"),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            ("enable_pinned_reg", "true"),
            ("enable_multi_ret_implicit_sret", "true"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            ("unwind_info", "false"),
        ] {
            flags.set(name, value).expect("Cranelift has this setting");
        }
        let isa = cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()?;
        let mut builder = JITBuilder::with_isa(isa, cranelift_module::default_libcall_names());
        // In one range of addresses, every call reaches its target.
        let memory = ArenaMemoryProvider::new_with_size(MAX_NATIVE_BYTES).ok().filter(|_| may_execute())?;
        builder.memory_provider(Box::new(memory));
        Some(Self {
            module: ManuallyDrop::new(JITModule::new(builder)),
            context: Context::new(),
            functions: 0,
        })
    }

    /// That of a C function.
    pub fn call_conv(&self) -> CallConv {
        self.module.isa().default_call_conv()
    }

    /// `name` is for `perf`, whose map of names has a line for each.
    pub fn declare(&mut self, name: &str, signature: &Signature) -> Option<FuncId> {
        self.functions += 1;
        let name: String = name.chars().filter(|it| !it.is_control()).take(200).collect();
        self.module.declare_function(&format!("{name}#{}", self.functions), Linkage::Local, signature).ok()
    }

    pub fn define(&mut self, id: FuncId, function: Function) -> Option<()> {
        self.context.clear();
        self.context.func = function;
        self.module.define_function(id, &mut self.context).ok()?;
        (self.context.compiled_code()?.frame_size as usize <= MAX_FRAME).then_some(())
    }

    /// Makes all that has been defined executable, and gives the address of `id`.
    pub fn finish(&mut self, id: FuncId) -> Option<usize> {
        self.module.finalize_definitions().ok()?;
        Some(self.module.get_finalized_function(id).expose_provenance())
    }
}

/// An arena would panic where this says no.
fn may_execute() -> bool {
    let mut memory = cranelift_jit::SystemMemoryProvider::new();
    let may = memory.allocate_readexec(1, 1).is_ok() && memory.finalize(BranchProtection::None).is_ok();
    // SAFETY: nothing has been run there.
    unsafe { memory.free_memory() };
    may
}

impl Drop for Backend {
    fn drop(&mut self) {
        // SAFETY: whoever runs the code holds the tier that owns this.
        unsafe { ManuallyDrop::take(&mut self.module).free_memory() };
    }
}
