//! Tests through the public interfaces.

#[cfg(feature = "cli")]
mod images;
