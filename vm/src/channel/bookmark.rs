//! Passing over waiters that cannot be met, without looking at each of them every time.
//!
//! An action cannot meet a waiter of another arity, or one that came through the same relabelling. If a queue starts
//! with many such, a *bookmark* is linked in after them, and the next action of that class starts there.
//!
//! Invariant: no waiter before a bookmark can meet its class. That stays true, since waiters join only at the back.
#![allow(unsafe_code)]

use std::ptr::NonNull;

use hashbrown::HashMap;

use super::Waiter;
use crate::process::{Link, Via};
use crate::program::{Op, Side};
use crate::value::{Channel, heap};

/// Fewer waiters than this are not worth a bookmark.
const MIN_SKIPPED: usize = 8;

/// What decides whom an action can never meet.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Class {
    /// `None` where another arity is a fault, which must be found.
    pub arity: Option<u32>,
    pub via: Option<Via>,
}

impl Class {
    pub(super) fn excludes(self, waiter: &Waiter<'_>) -> bool {
        let differs = self.arity.is_some_and(|arity| arity != waiter.role().arity());
        (differs || self.via.is_some() && self.via == waiter.via()) && waiter.party().communicates()
    }
}

#[repr(C)]
struct Bookmark {
    link: Link,
    class: Class,
}

/// Those in a channel's queues. Each is from `Box::leak`.
#[derive(Default)]
struct Bookmarks(HashMap<(Side, Class), NonNull<Bookmark>>);

/// A bookmark, and its entry in a table that may be half empty.
const BYTES: usize = size_of::<Bookmark>() + 2 * size_of::<((Side, Class), usize)>();

/// # Safety
/// `bookmark` is from `Box::leak`, and is not used again.
unsafe fn free(bookmark: NonNull<Bookmark>) {
    heap::refund(BYTES);
    // SAFETY: as this function requires.
    drop(unsafe { Box::from_raw(bookmark.as_ptr()) });
}

impl Drop for Bookmarks {
    fn drop(&mut self) {
        // SAFETY: the channel is being freed, and its queues with it.
        self.0.values().for_each(|&bookmark| unsafe { free(bookmark) });
    }
}

/// # Safety
/// `link` is in the queue of a channel whose lock the caller holds.
#[inline(always)]
pub(super) unsafe fn is_bookmark(link: NonNull<Link>) -> bool {
    // SAFETY: the lock guards the link.
    unsafe { (*(*link.as_ptr()).pc).role == (*Op::BOOKMARK).role }
}

/// # Safety
/// Each method requires that the caller holds the lock.
impl Channel {
    /// Where an action of this `class` should start to search the queue on `side`. `None` if it can meet nobody.
    #[inline]
    pub(super) unsafe fn start_of_search(&self, side: Side, class: Class) -> Option<NonNull<Link>> {
        // SAFETY: we hold the lock.
        unsafe {
            let oldest = self.oldest(side)?;
            if self.is_plain() && !class.excludes(&Waiter::at(self, side, oldest)) {
                return Some(oldest);
            }
            self.pass_excluded(side, class)
        }
    }

    #[cold]
    unsafe fn pass_excluded(&self, side: Side, class: Class) -> Option<NonNull<Link>> {
        // SAFETY: we hold the lock, which guards the bookmarks too.
        unsafe {
            // One with nobody before it would only keep the channel off the fast path.
            while let Some(link) = self.oldest(side).filter(|&link| is_bookmark(link)) {
                self.remove(side, link);
                (*self.bookmarks::<Bookmarks>()).0.remove(&(side, (*link.cast::<Bookmark>().as_ptr()).class));
                free(link.cast());
            }
            // All the relabellings share what they have passed for its arity alone.
            let passed = match class.via {
                Some(_) if self.bookmark(side, class).is_none() => {
                    self.advance(side, Class { via: None, ..class }, None)
                }
                _ => None,
            };
            self.successor(side, self.advance(side, class, passed))
        }
    }

    /// Passes the waiters that `class` excludes, from its bookmark or else from `start`, and returns the last link
    /// passed.
    unsafe fn advance(
        &self,
        side: Side,
        class: Class,
        start: Option<NonNull<Link>>,
    ) -> Option<NonNull<Link>> {
        // SAFETY: we hold the lock. A bookmark is moved only to after another link.
        unsafe {
            let bookmark = self.bookmark(side, class);
            let (mut last, mut count) = (bookmark.or(start), 0);
            while let Some(link) = self.successor(side, last)
                && (is_bookmark(link) || class.excludes(&Waiter::at(self, side, link)))
            {
                (last, count) = (Some(link), count + 1);
            }
            let bookmark = match bookmark {
                Some(bookmark) if count > 0 => {
                    self.remove(side, bookmark);
                    bookmark
                }
                None if count >= MIN_SKIPPED => {
                    heap::charge(BYTES);
                    let link = Link { pc: Op::BOOKMARK, ..Link::UNLINKED };
                    let bookmark = NonNull::from(Box::leak(Box::new(Bookmark { link, class })));
                    (*self.bookmarks::<Bookmarks>()).0.insert((side, class), bookmark);
                    bookmark.cast()
                }
                _ => return last,
            };
            self.insert_after(last?, bookmark);
            Some(bookmark)
        }
    }

    unsafe fn bookmark(&self, side: Side, class: Class) -> Option<NonNull<Link>> {
        if self.is_plain() {
            return None;
        }
        // SAFETY: we hold the lock.
        unsafe { (*self.bookmarks::<Bookmarks>()).0.get(&(side, class)).map(|bookmark| bookmark.cast()) }
    }
}
