//! The library as programs embed it, and its layout. The binary's tests, with real guests and both stores, are in `e2e/`.

mod layers;
mod library;
