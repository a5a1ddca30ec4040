//! Programs in C, Fortran, Python and Rust that use the library.

mod conduct;
mod examples;
mod failures;
mod forms;
mod installed;
pub mod kit;
mod rust;
mod traffic;
