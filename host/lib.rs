//! Sandmill
