//! Lets the program that started a set-up show how far it has come.

use std::{cell::RefCell, rc::Rc};

pub(crate) type Listener = Rc<dyn Fn(&str)>;

thread_local! {
    static LISTENER: RefCell<Option<Listener>> = const { RefCell::new(None) };
}

/// Says what the work on this thread does next.
pub(crate) fn announce(stage: &str) {
    LISTENER.with_borrow(Clone::clone).inspect(|listener| listener(stage));
}

/// Returns the listener whose place it takes.
#[cfg(feature = "samples")]
pub(crate) fn listen(listener: Option<Listener>) -> Option<Listener> {
    LISTENER.replace(listener)
}
