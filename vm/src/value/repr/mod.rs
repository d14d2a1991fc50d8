//! Values: two words, a tag and either a number or a counted reference to something that no other holder sees change.
//!
//! The first word holds the kind in its low seven bits, `COUNTED` above them, the [`Class`] of a block in the next
//! byte, and in its high half the `id`. A record is a block of values: a tuple, constructor, list, closure or part of a
//! collection. One without fields is *immediate*, as a number is: it is not counted and allocates nothing. `()` and
//! `[]` are such.
#![allow(unsafe_code)]

mod capacity;
mod cell;
#[cfg(jit)]
pub mod layout;
mod text;
mod vector;

use std::any::Any;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::Arc;

use pivm_bytecode::{ConstId, CtorId, UnitId, UnitKind};

use self::capacity::Class;
use super::Channel;
use super::heap::{self, LocalCache};
use crate::sync::{AcqRel, Acquire, AtomicU32, Mode, Parallel, Relaxed};
use crate::unwind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    Tuple,
    Data,
    /// Empty, or a record of head and tail. The tail is always a list.
    List,
    Function,
    Process,
    Array,
    Map,
    Set,
    /// The last kind of record.
    Queue,
    Bool,
    Int,
    Float,
    String,
    Bytes,
    Channel,
    Object,
}

/// A Rust object that a program holds but cannot look into.
pub trait Object: Any + Send + Sync {
    /// What it is printed as.
    fn name(&self) -> &str;

    /// Shows the collector each value that it keeps. None of them may lead to another object that keeps any.
    fn trace(&self, _visit: &mut dyn FnMut(&Value)) {}

    /// Shows a report what it holds, such as the tuples of a tuple space.
    fn contents(&self, _visit: &mut dyn FnMut(&Value)) {}

    /// Bytes to count against the program, the same at every call.
    fn size(&self) -> usize {
        size_of_val(self)
    }
}

const COUNTED: u64 = 0x80;

/// Not `Send`: a value stays on a thread that works for its run, unless it is [`Confined`](super::Confined).
#[repr(C)]
pub struct Value {
    head: u64,
    bits: u64,
    unshared: PhantomData<*const ()>,
}

/// The start of a record or string, whose fields or bytes follow. A channel starts with `count` too.
#[repr(C, align(8))]
struct Header {
    count: AtomicU32,
    len: u32,
}

// Fields and channels stand in blocks of the heap, and fields follow a header.
const _: () = assert!(align_of::<Header>() <= heap::ALIGN && align_of::<Channel>() <= heap::ALIGN);
const _: () = assert!(align_of::<Value>() <= align_of::<Header>());
const _: () = assert!(align_of::<Arc<dyn Object>>() <= align_of::<Header>());

impl Value {
    pub const UNIT: Self = Self::from_parts(Kind::Tuple as u64, 0);
    pub const EMPTY_LIST: Self = Self::from_parts(Kind::List as u64, 0);

    #[inline(always)]
    const fn from_parts(head: u64, bits: u64) -> Self {
        Self { head, bits, unshared: PhantomData }
    }

    #[inline(always)]
    fn counted<T>(kind: Kind, id: u32, object: NonNull<T>) -> Self {
        Self::from_parts(
            kind as u64 | COUNTED | u64::from(id) << 32,
            object.as_ptr().expose_provenance() as u64,
        )
    }

    #[inline(always)]
    pub const fn bool(value: bool) -> Self {
        Self::from_parts(Kind::Bool as u64, value as u64)
    }

    #[inline(always)]
    pub const fn int(value: i64) -> Self {
        Self::from_parts(Kind::Int as u64, value as u64)
    }

    #[inline(always)]
    pub const fn float(value: f64) -> Self {
        Self::from_parts(Kind::Float as u64, value.to_bits())
    }

    pub fn object(object: Arc<dyn Object>) -> Self {
        heap::charge(object.size());
        let header = Header::allocate(0, size_of::<Arc<dyn Object>>());
        // SAFETY: the block has room for the pointer after the header.
        unsafe { header.add(1).cast::<Arc<dyn Object>>().write(object) };
        Self::counted(Kind::Object, 0, header)
    }

    /// The list of `items`.
    pub fn list(items: impl DoubleEndedIterator<Item = Self>) -> Self {
        items.rfold(Self::EMPTY_LIST, |tail, head| Self::cons(head, tail))
    }

    #[inline(always)]
    fn record(kind: Kind, id: u32, mut fields: impl ExactSizeIterator<Item = Self>) -> Self {
        let len = fields.len();
        if len == 0 {
            return Self::from_parts(kind as u64 | u64::from(id) << 32, 0);
        }
        let header = Header::allocate(len, len * size_of::<Self>());
        for index in 0..len {
            // SAFETY: the block has room for `len` fields after the header.
            unsafe { header.add(1).cast::<Self>().add(index).write(fields.next().unwrap_or(Self::UNIT)) };
        }
        Self::counted(kind, id, header)
    }

    #[inline(always)]
    pub fn tuple(items: impl ExactSizeIterator<Item = Self>) -> Self {
        Self::record(Kind::Tuple, 0, items)
    }

    #[inline(always)]
    pub fn data(ctor: CtorId, fields: impl ExactSizeIterator<Item = Self>) -> Self {
        Self::record(Kind::Data, ctor.0, fields)
    }

    /// A call checks that `unit` is of this `kind`, and takes these captures.
    #[inline(always)]
    pub fn closure(kind: UnitKind, unit: UnitId, captures: impl ExactSizeIterator<Item = Self>) -> Self {
        Self::record(
            if kind == UnitKind::Function { Kind::Function } else { Kind::Process },
            unit.0,
            captures,
        )
    }

    /// # Panics
    /// If `tail` is not a list.
    #[inline(always)]
    pub fn cons(head: Self, tail: Self) -> Self {
        assert!(tail.kind() == Kind::List);
        let header = Header::allocate(2, 2 * size_of::<Self>());
        // SAFETY: the block has room for two fields after the header.
        unsafe { header.add(1).cast().write([head, tail]) };
        Self::counted(Kind::List, 0, header)
    }

    /// A fresh channel, last used by `worker`.
    #[inline(always)]
    pub fn channel(name: ConstId, worker: u8) -> Self {
        // SAFETY: the block is fresh, and of that size.
        unsafe { Self::channel_in(heap::allocate(size_of::<Channel>()), name, worker) }
    }

    /// As `channel`, if that needs no call.
    #[inline(always)]
    pub(crate) fn try_channel(name: ConstId, worker: u8, cache: LocalCache) -> Option<Self> {
        // SAFETY: as above.
        cache.take(size_of::<Channel>()).map(|block| unsafe { Self::channel_in(block, name, worker) })
    }

    /// # Safety
    /// `block` is a fresh one from the heap, of a channel's size.
    #[inline(always)]
    unsafe fn channel_in(block: NonNull<u8>, name: ConstId, worker: u8) -> Self {
        // SAFETY: the block is large enough and aligned.
        unsafe { block.cast().write(Channel::new(worker)) };
        Self::counted(Kind::Channel, name.0, block)
    }

    #[inline(always)]
    pub fn kind(&self) -> Kind {
        // SAFETY: every constructor puts a `Kind` in these bits.
        unsafe { mem::transmute::<u8, Kind>(self.head as u8 & !(COUNTED as u8)) }
    }

    /// The constructor of data, the unit of a closure, or the constant that names a channel. A collection keeps a
    /// count here, and a string some of its bytes.
    #[inline(always)]
    pub fn id(&self) -> u32 {
        (self.head >> 32) as u32
    }

    #[inline(always)]
    pub fn is_counted(&self) -> bool {
        self.head & COUNTED != 0
    }

    #[inline(always)]
    pub fn as_int(&self) -> Option<i64> {
        (self.head == Kind::Int as u64).then_some(self.bits as i64)
    }

    #[inline(always)]
    pub fn as_bool(&self) -> Option<bool> {
        (self.head == Kind::Bool as u64).then_some(self.bits != 0)
    }

    #[inline(always)]
    pub fn as_float(&self) -> Option<f64> {
        (self.head == Kind::Float as u64).then_some(f64::from_bits(self.bits))
    }

    pub fn as_object(&self) -> Option<&Arc<dyn Object>> {
        // SAFETY: an object is a header and then this pointer, alive while `self` is.
        (self.kind() == Kind::Object).then(|| unsafe { &*self.header().add(1).cast() })
    }

    /// The object, if it is a `T`.
    pub fn downcast<T: Object>(&self) -> Option<&T> {
        (&**self.as_object()? as &dyn Any).downcast_ref()
    }

    #[inline(always)]
    pub fn as_channel(&self) -> Option<&Channel> {
        // SAFETY: the kind says what `bits` points to, and our count keeps it alive.
        (self.head as u8 == Kind::Channel as u8 | COUNTED as u8).then(|| unsafe { &*self.header().cast() })
    }

    #[inline(always)]
    fn is_record(&self) -> bool {
        (COUNTED as u8..=COUNTED as u8 | Kind::Queue as u8).contains(&(self.head as u8))
    }

    /// The items of a tuple, fields of data, head and tail of a list, or captures of a closure. For a collection,
    /// values that lead to its [parts](Self::parts). Otherwise none.
    #[inline(always)]
    pub fn fields(&self) -> &[Self] {
        if !self.is_record() {
            return &[];
        }
        // SAFETY: a record is a header and then `len` values, alive while `self` is.
        unsafe { slice::from_raw_parts(self.header().add(1).cast(), (*self.header()).len as usize) }
    }

    /// The items of a list.
    pub fn items(&self) -> impl Iterator<Item = &Self> {
        let mut rest = self;
        std::iter::from_fn(move || {
            let [head, tail] = rest.fields() else { return None };
            rest = tail;
            Some(head)
        })
    }

    /// Identifies a counted object for as long as it lives. For an `Int` it is the value.
    #[inline(always)]
    pub fn address(&self) -> u64 {
        self.bits
    }

    /// Whether no other value refers to the same object.
    #[inline(always)]
    pub fn is_unique(&self) -> bool {
        // Acquire: pairs with the decrement in `decrement`, so that former holders are done with the object.
        self.count().is_none_or(|count| count.load(Acquire) == 1)
    }

    /// How many values refer to the same object.
    pub(crate) fn references(&self) -> usize {
        self.count().map_or(1, |count| count.load(Acquire) as usize)
    }

    #[inline(always)]
    fn header(&self) -> *mut Header {
        ptr::with_exposed_provenance_mut(self.bits as usize)
    }

    /// Of a counted record or string.
    #[inline(always)]
    fn class(&self) -> Class {
        Class((self.head >> 8) as u8)
    }

    /// Moves the block to one of another class. Each of its items takes `size` bytes.
    ///
    /// # Safety
    /// This is the only reference to a counted record or string, and `class` has room for its items.
    unsafe fn resize(&mut self, class: Class, size: usize) {
        debug_assert_ne!(class, Class::EXACT);
        // SAFETY: the block was allocated for its class, and nothing else points into it.
        let header = unsafe {
            let len = (*self.header()).len as usize;
            let [old, new] =
                [self.class(), class].map(|class| size_of::<Header>() + class.capacity(len) * size);
            heap::reallocate(NonNull::new_unchecked(self.header()).cast(), old, new)
        };
        self.head = self.head & !0xff00 | u64::from(class.0) << 8;
        self.bits = header.as_ptr().expose_provenance() as u64;
    }

    #[inline(always)]
    fn count(&self) -> Option<&AtomicU32> {
        // SAFETY: every counted object starts with its count.
        self.is_counted().then(|| unsafe { &*self.header().cast() })
    }

    /// `clone`, in a mode.
    #[inline(always)]
    pub(crate) fn share<M: Mode>(&self, _: M) -> Self {
        if let Some(count) = self.count() {
            let before = if M::SOLO {
                let before = count.load(Relaxed);
                count.store(before + 1, Relaxed);
                before
            } else {
                count.fetch_add(1, Relaxed)
            };
            // Two billion references take 32 GiB. Wrapping round would free a live object.
            if before > i32::MAX as u32 {
                trap();
            }
        }
        Self::from_parts(self.head, self.bits)
    }

    /// Moves the value out, and leaves an immediate one.
    #[inline(always)]
    pub fn take(&mut self) -> Self {
        // Values are written a word at a time. One wide load of both would wait until those stores had retired.
        // SAFETY: it is a reference.
        let head = unsafe { ptr::read_volatile(&self.head) };
        self.head = Kind::Tuple as u64;
        Self::from_parts(head, self.bits)
    }

    /// Assignment, in a mode.
    #[inline(always)]
    pub(crate) fn set(&mut self, value: Self, mode: impl Mode) {
        // The old value goes last, so that nothing refers to it while it is freed.
        mem::replace(self, value).release(mode);
    }

    /// Releases what this refers to, if anything, and leaves an immediate value.
    #[inline(always)]
    pub(crate) fn clear(&mut self, mode: impl Mode) {
        if self.is_counted() {
            self.take().release(mode);
        }
    }

    /// As `clear`, if that needs no call. Says whether it did.
    #[inline(always)]
    pub(crate) fn try_clear<M: Mode>(&mut self, cache: LocalCache, _: M) -> bool {
        let Some(count) = self.count() else { return true };
        let is_released = match count.load(Acquire) {
            1 if !self.as_channel().is_some_and(Channel::is_plain) => false,
            // SAFETY: this is the last reference to a channel, and it is forgotten below.
            1 => unsafe { cache.put(NonNull::new_unchecked(self.header()).cast(), size_of::<Channel>()) },
            many if M::SOLO => {
                count.store(many - 1, Relaxed);
                true
            }
            many => count.compare_exchange(many, many - 1, AcqRel, Relaxed).is_ok(),
        };
        if is_released {
            mem::forget(self.take());
        }
        is_released
    }

    /// `drop`, in a mode.
    #[inline(always)]
    pub(crate) fn release<M: Mode>(self, mode: M) {
        let this = ManuallyDrop::new(self);
        if this.decrement(mode) {
            // SAFETY: that was the last reference.
            unsafe { destroy::<M>(this.head, this.bits) };
        }
    }

    /// Gives up this reference, and says whether it was the last.
    #[inline(always)]
    fn decrement<M: Mode>(&self, _: M) -> bool {
        let Some(count) = self.count() else { return false };
        // A sole holder needs no atomic update: nobody else can make another reference.
        match count.load(Acquire) {
            1 => true,
            many if M::SOLO => {
                count.store(many - 1, Relaxed);
                false
            }
            _ => count.fetch_sub(1, AcqRel) == 1,
        }
    }

    /// Passes each field to `receive`, moving them if this was the only reference to the record.
    ///
    /// # Safety
    /// It is a tuple, constructor, list or closure, with exactly `count` fields.
    #[inline(always)]
    pub(crate) unsafe fn unpack(self, count: usize, mode: impl Mode, mut receive: impl FnMut(usize, Self)) {
        if count == 0 {
            return self.release(mode);
        }
        let this = ManuallyDrop::new(self);
        // SAFETY: it is a record of `count` fields. If nobody else can see the record, each field is read once and then
        // the block is freed.
        unsafe {
            let fields = this.header().add(1).cast::<Self>();
            if this.is_unique() {
                for index in 0..count {
                    receive(index, fields.add(index).read());
                }
                Header::free(this.header(), count * size_of::<Self>());
            } else {
                for index in 0..count {
                    receive(index, (*fields.add(index)).share(mode));
                }
                ManuallyDrop::into_inner(this).release(mode);
            }
        }
    }
}

impl Header {
    #[inline(always)]
    fn allocate(len: usize, bytes: usize) -> NonNull<Self> {
        let len = u32::try_from(len).expect("lengths are limited");
        let header = heap::allocate(size_of::<Self>() + bytes).cast::<Self>();
        // SAFETY: the block is large enough and aligned.
        unsafe { header.write(Self { count: AtomicU32::new(1), len }) };
        header
    }

    /// # Safety
    /// `header` came from `allocate` with these `bytes`, and is not used again.
    #[inline(always)]
    unsafe fn free(header: *mut Self, bytes: usize) {
        // SAFETY: `allocate` asked the heap for this size.
        unsafe { heap::free(NonNull::new_unchecked(header).cast(), size_of::<Self>() + bytes) };
    }
}

/// Aborts. Where it can, it does so without a call, for which the caller would have to save registers.
#[inline(always)]
fn trap() -> ! {
    // SAFETY: the instruction raises a signal, and control does not pass it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::asm!("ud2", options(noreturn, nomem, nostack))
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::process::abort()
}

/// Frees an object and whatever only it refers to, with no recursion.
///
/// As a C function it cannot unwind, so its callers need not keep their values in memory for that. It has no cause to.
///
/// # Safety
/// The parts are those of the last reference to a counted object, and `M` holds.
#[inline(never)]
unsafe extern "C" fn destroy<M: Mode>(head: u64, bits: u64) {
    if head as u8 == Kind::Channel as u8 | COUNTED as u8 {
        // SAFETY: as in `destroy_all`. Channels are freed most often by far, so they skip its loop.
        unsafe { free_channel(ptr::with_exposed_provenance_mut(bits as usize)) }
    } else {
        // SAFETY: these are the parts of the last reference.
        unsafe { destroy_all::<M>(head, bits) }
    }
}

/// # Safety
/// As for `destroy`.
#[inline(never)]
unsafe extern "C" fn destroy_all<M: Mode>(head: u64, bits: u64) {
    // SAFETY: as this function requires.
    let mode = unsafe { M::assume() };
    let mut dead = ManuallyDrop::new(Value::from_parts(head, bits));
    let mut later = Vec::new();
    loop {
        let mut next = None;
        let header = dead.header();
        // SAFETY: `dead` is the last reference. A channel has no waiters then, since each holds a reference.
        unsafe {
            match dead.kind() {
                Kind::Channel => free_channel(header.cast()),
                Kind::String | Kind::Bytes => {
                    Header::free(header, dead.class().capacity((*header).len as usize))
                }
                Kind::Object => {
                    let object = header.add(1).cast::<Arc<dyn Object>>().read();
                    Header::free(header, size_of::<Arc<dyn Object>>());
                    drop_object(object);
                }
                _ => {
                    // Last field first, so that a list's head is freed before its tail and `later` stays short.
                    for field in dead.fields().iter().rev().filter(|field| field.decrement(mode)) {
                        later.extend(next.replace(ManuallyDrop::new(ptr::read(field))));
                    }
                    Header::free(header, dead.class().capacity(dead.fields().len()) * size_of::<Value>());
                }
            }
        }
        let Some(next) = next.or_else(|| later.pop()) else { return };
        dead = next;
    }
}

/// # Safety
/// Nothing refers to `channel` any more.
#[inline(always)]
unsafe fn free_channel(channel: *mut Channel) {
    // SAFETY: the block is ours, and was allocated for a channel.
    unsafe {
        (*channel).drop_bookmarks();
        heap::free(NonNull::new_unchecked(channel).cast(), size_of::<Channel>());
    }
}

#[inline(never)]
fn drop_object(object: Arc<dyn Object>) {
    unwind::contain(move || heap::refund(object.size()));
}

impl Clone for Value {
    #[inline]
    fn clone(&self) -> Self {
        self.share(Parallel)
    }
}

impl Drop for Value {
    #[inline]
    fn drop(&mut self) {
        self.clear(Parallel);
    }
}

impl Default for Value {
    #[inline]
    fn default() -> Self {
        Self::UNIT
    }
}
