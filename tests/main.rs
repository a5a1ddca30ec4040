//! Tests through the public interfaces.

#[cfg(feature = "cli")]
mod bench;

mod csr;
mod imports;

#[cfg(feature = "cli")]
mod hosts;

#[cfg(feature = "cli")]
mod images;

#[cfg(feature = "cli")]
mod release;

#[cfg(feature = "cli")]
mod tutorials;
