//! The memory of dropped commands, kept for the next ones. Records are collected by the thousand,
//! so that memory has left the cache when it is used again. The allocator would wait for it, where
//! this list can ask for it ahead.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use smallvec::SmallVec;

use super::{Body, Request};
use crate::support::cache::prefetch;

/// 2 MB for each thread.
const MOST: usize = 1 << 14;

thread_local! {
    static SPARES: RefCell<Vec<Rc<Body>>> = const { RefCell::new(Vec::new()) };
    /// How many more are left to the allocator.
    static UNWANTED: Cell<usize> = const { Cell::new(0) };
}

/// A body of one blank request, with one owner.
#[inline]
pub(super) fn take() -> Rc<Body> {
    let spare = SPARES.with_borrow_mut(|spares| {
        if let [.., after_next, _, _] = &spares[..] {
            prefetch(Rc::as_ptr(after_next));
        }
        spares.pop()
    });
    let blank = || SmallVec::from_buf([Request::default()]);
    spare.unwrap_or_else(|| Rc::new(Body { requests: blank(), ..Body::default() }))
}

/// Call as the last owner of `shared` lets it go. A batch is left to the allocator.
#[inline(never)]
pub(super) fn keep(shared: &mut Rc<Body>) {
    if let Some(left) = UNWANTED.get().checked_sub(1) {
        return UNWANTED.set(left);
    }
    let Some(Body { requests, head_in_frame, .. }) = Rc::get_mut(shared) else { return };
    let [request] = &mut requests[..] else { return };
    (*request, *head_in_frame) = Default::default();
    // It fails only while the thread ends.
    let _ = SPARES.try_with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() < MOST {
            spares.push(shared.clone());
        }
    });
}

/// Those in use follow. After a backlog they lie scattered, and each keeps a page from being freed.
pub fn free() {
    UNWANTED.set(MOST);
    drop(SPARES.take());
}
