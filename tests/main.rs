//! The library as programs embed it. The binary's tests, with real guests and both stores, are in `e2e/`.

mod library;
