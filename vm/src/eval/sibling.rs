//! Finds out whether this build makes a handler's last call a jump, which compilers know as a sibling call.
//!
//! That depends on flags that no `cfg` shows, so it is measured.

use std::hint::black_box;
use std::ptr;
use std::sync::LazyLock;

use super::Evaluator;
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{Step, erase, handler};
use super::frame::Frame;
use crate::program::Op;
use crate::sync::{Mode, Solo};

/// Whether one leaf handler and two leave the native stack equally deep.
pub(super) fn calls_are_jumps() -> bool {
    static ANSWER: LazyLock<bool> = LazyLock::new(|| {
        let skip = || Op::bare(erase(handler::<Skip, Solo, true>));
        let ops = black_box([skip(), skip(), Op::bare(erase(measure))]);
        let [two, one] = [0, 1].map(|start| depth(&ops[start..]));
        one.is_some() && one == two
    });
    *ANSWER
}

/// The stack pointer at the last of `ops`, which is `measure`. The others are `Skip`.
#[inline(never)]
fn depth(ops: &[Op]) -> Option<usize> {
    let mut depth = None;
    let cpu = Cpu { pc: ops.as_ptr(), frame: Frame(ptr::null_mut()), eval: (&raw mut depth).cast(), fuel: 0 };
    // SAFETY: `Skip` uses only `pc`, and never exits. `measure` ends the run, and knows what `eval` points to.
    unsafe { cpu.dispatch::<Solo>() };
    depth
}

struct Skip;

impl Step for Skip {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        cpu.next()
    }
}

/// # Safety
/// `result` points to an `Option<usize>`.
unsafe fn measure(_: *const Op, _: Frame, result: *mut Evaluator, _: i64) -> Exit {
    // SAFETY: `result` is such a pointer.
    unsafe { result.cast::<Option<usize>>().write(stack_pointer()) };
    Exit::Trampoline
}

/// The stack pointer, where it can be read. The address of a local would keep a call from becoming a jump.
#[inline(always)]
pub(super) fn stack_pointer() -> Option<usize> {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    {
        let pointer: u64;
        // SAFETY: each only reads a register.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            std::arch::asm!("mov {}, rsp", out(reg) pointer, options(nomem, nostack, preserves_flags));
            #[cfg(target_arch = "aarch64")]
            std::arch::asm!("mov {}, sp", out(reg) pointer, options(nomem, nostack, preserves_flags));
        }
        Some(pointer as usize)
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    None
}
