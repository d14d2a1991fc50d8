//! Whether other workers may be running. Hot code is compiled for both answers.
#![allow(unsafe_code)]

use std::marker::PhantomData;

/// A function that skips atomic instructions if `SOLO` takes a value of the mode, as proof.
pub trait Mode: Copy + sealed::Sealed {
    const SOLO: bool;

    /// The proof, for code that cannot carry it along.
    ///
    /// # Safety
    /// If `SOLO`, no other worker of this thread's run is awake, and none is woken while the result is in use.
    unsafe fn assume() -> Self;
}

/// Always correct.
#[derive(Clone, Copy)]
pub struct Parallel;

/// Proof that no other worker is awake, so reference counts and channels' locks need no atomic instructions.
///
/// Only [`Awake::solo`](super::Awake::solo) gives one. It borrows the right to wake another worker.
#[derive(Clone, Copy)]
pub struct Solo<'a>(PhantomData<&'a *const ()>);

impl Mode for Parallel {
    const SOLO: bool = false;

    #[inline(always)]
    unsafe fn assume() -> Self {
        Self
    }
}

impl Mode for Solo<'_> {
    const SOLO: bool = true;

    #[inline(always)]
    unsafe fn assume() -> Self {
        Self(PhantomData)
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for super::Parallel {}
    impl Sealed for super::Solo<'_> {}
}
